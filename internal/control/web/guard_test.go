package web

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

func TestGuardAdmitsOnlyWhoMay(t *testing.T) {
	const token = "Authorization: Bearer right"
	for _, c := range []struct {
		loopback        bool
		request, header string
		want            int
	}{
		{true, "GET 127.0.0.1:1/api/v1/live", "", 200},
		{true, "GET [::1]:1/metrics", "", 200},
		{true, "GET LocalHost/api/v1/live", "Origin: http://localhost", 200},
		{true, "POST localhost/api/v1/transfers", "", 401},
		{true, "POST localhost/api/v1/transfers", token + "x", 401},
		{true, "POST localhost/api/v1/transfers", "Authorization: Basic right", 401},
		{true, "POST localhost/api/v1/transfers", token, 200},
		{true, "GET other.example/api/v1/live", token, 403},
		{true, "GET localhost.example/", "", 403},
		{true, "GET 192.0.2.1/", "", 403},
		{true, "GET localhost:1/api/v1/live", "Origin: http://localhost:2", 403},
		{true, "GET localhost/api/v1/live", "Origin: null", 403},
		{true, "GET localhost/api/v1/events", "Sec-Fetch-Site: cross-site", 403},
		{false, "GET 192.0.2.1/", "", 200},
		{false, "GET 192.0.2.1/healthz", "", 200},
		{false, "GET 192.0.2.1/api/v1/live", "", 401},
		{false, "GET 192.0.2.1/%61pi/v1/live", "", 401},
		{false, "GET localhost/metrics", "", 401},
		{false, "GET 192.0.2.1/metrics", token, 200},
		{false, "GET other.example/metrics", token, 403},
	} {
		method, address, _ := strings.Cut(c.request, " ")
		request, answer := httptest.NewRequest(method, "http://"+address, nil), httptest.NewRecorder()
		if key, value, ok := strings.Cut(c.header, ": "); ok {
			request.Header.Set(key, value)
		}
		admit := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
		g := &guard{token: "right", loopback: c.loopback, names: []string{"localhost"}}
		g.protect(admit, admit)(answer, request)
		if answer.Code != c.want || answer.Header().Get("Content-Security-Policy") != policy {
			t.Errorf("%+v: got %d, %v", c, answer.Code, answer.Header())
		}
	}
}

func TestSiteSpeaksTLSUnderItsCertificatesName(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	template := &x509.Certificate{DNSNames: []string{"room.example"}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	file, roots := filepath.Join(t.TempDir(), "pem"), x509.NewCertPool()
	check(os.WriteFile(file, text, 0o600))
	roots.AppendCertsFromPEM(text)
	site, err := Listen(Config{
		Address: "127.0.0.1:0", CertFile: file, KeyFile: file, Logger: slog.New(slog.DiscardHandler),
	})
	check(err)
	defer site.Close()
	site.Serve(api.New(nil, nil, control.About{}), noTotals)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, site.Link(), nil)
	check(err)
	request.Host = "room.example"
	request.Header.Set("Origin", "https://room.example")
	trusting := &tls.Config{RootCAs: roots, ServerName: "room.example"}
	client := http.Client{Transport: &http.Transport{TLSClientConfig: trusting}}
	answer, err := client.Do(request)
	check(err)
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK || answer.TLS == nil {
		t.Errorf("%s answered %s", site.Link(), answer.Status)
	}
}

func noTotals() control.Totals { return control.Totals{} }
