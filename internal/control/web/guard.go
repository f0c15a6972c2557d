package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/control/api"
)

const (
	policy = "default-src 'self'; base-uri 'none'; form-action 'none'; object-src 'none'; frame-ancestors 'none'"
	// uploadStall is how long a request's body may pause. An upload holds its room in the spool meanwhile.
	uploadStall = time.Minute
)

// guard decides who is answered.
type guard struct {
	token       string
	loopback    bool
	names       []string // that this server goes by, in lower case
	certificate *x509.Certificate
}

// protect sends requests under /api and /metrics to data, if they may have it, and the rest to files.
func (g *guard) protect(files, data http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		if r.ContentLength != 0 {
			body := watchedBody{r.Body, http.NewResponseController(w)}
			body.renew()
			r = r.WithContext(r.Context())
			r.Body = body
		}
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		switch {
		case !g.ownHost(r.Host):
			api.WriteError(w, http.StatusForbidden, "this server does not go by that name; "+
				"use its address, or give the name to --http or in the certificate")
		case !sameOrigin(r):
			api.WriteError(w, http.StatusForbidden, "requests from other sites' pages are refused")
		case !strings.HasPrefix(r.URL.Path, "/api/") && r.URL.Path != "/metrics":
			files.ServeHTTP(w, r)
		case g.loopback && reads || g.hasToken(r):
			data.ServeHTTP(w, r)
		default:
			header.Set("WWW-Authenticate", `Bearer realm="cfdp"`)
			api.WriteError(w, http.StatusUnauthorized,
				"this needs the server's token; open the link that it printed, or send 'Authorization: Bearer TOKEN'")
		}
	}
}

// ownHost stops DNS rebinding, which needs a name. Any port will do, since a tunnel may change it.
func (g *guard) ownHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if address, err := netip.ParseAddr(host); err == nil {
		return !g.loopback || address.IsLoopback()
	}
	return host != "" && slices.Contains(g.names, host) ||
		g.certificate != nil && g.certificate.VerifyHostname(host) == nil
}

func sameOrigin(r *http.Request) bool {
	own := "http://" + r.Host
	if r.TLS != nil {
		own = "https://" + r.Host
	}
	// Browsers give no Origin when another site embeds a URL, but they do say this. Following a link is harmless.
	site := r.Header.Get("Sec-Fetch-Site")
	if (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document" {
		return false
	}
	origin := r.Header.Get("Origin")
	return origin == "" || strings.EqualFold(origin, own)
}

func (g *guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Hashes, so that the time taken does not tell the length either.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

// watchedBody fails a body that stalls, however long the whole takes.
type watchedBody struct {
	io.ReadCloser
	connection *http.ResponseController
}

func (b watchedBody) renew() {
	_ = b.connection.SetReadDeadline(time.Now().Add(uploadStall)) // every real connection has one
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.renew()
	return b.ReadCloser.Read(p)
}
