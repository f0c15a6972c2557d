package web

import (
	"io"
	"net/http"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

const health = "GET /healthz"

// handler puts the page and the routes behind a guard.
func handler(g *guard, api *api.API, totals func() control.Totals) http.Handler {
	data, files := http.NewServeMux(), http.NewServeMux()
	for pattern, handler := range routes(api, totals) {
		if pattern == health {
			files.Handle(pattern, handler)
		} else {
			data.Handle(pattern, handler)
		}
	}
	files.Handle("GET /", page())
	return g.protect(files, data)
}

// routes are all but the page's own files.
func routes(api *api.API, totals func() control.Totals) map[string]http.HandlerFunc {
	all := api.Routes()
	all["GET /metrics"] = metrics(totals, api.Entity()).ServeHTTP
	all[health] = func(w http.ResponseWriter, _ *http.Request) {
		// Each takes its lock, so that a sender or an entity that hangs does not look well.
		if totals != nil {
			totals()
		}
		if entity := api.Entity(); entity != nil {
			entity.Totals()
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, "ok\n") // the client has gone
	}
	return all
}
