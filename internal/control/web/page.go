package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed page
var pageFiles embed.FS

// pageTypes overrides the system's table, which on some machines gives scripts a type that browsers refuse.
var pageTypes = map[string]string{
	".js":  "text/javascript; charset=utf-8",
	".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml",
}

// page serves the web page's own files.
func page() http.Handler {
	folder, _ := fs.Sub(pageFiles, "page") // it fails only on a malformed name
	files := http.FileServerFS(folder)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if kind, known := pageTypes[path.Ext(r.URL.Path)]; known {
			w.Header().Set("Content-Type", kind)
		}
		w.Header().Set("Cache-Control", "no-cache")
		files.ServeHTTP(w, r)
	})
}
