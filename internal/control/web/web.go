// Package web serves the page, the API and metrics on a TCP address, to those who may have them.
package web

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

const (
	maxConnections = 512
	maxHeader      = 32 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = time.Minute
	closeTimeout   = time.Second
)

// The length is checked apart, since a counted repeat takes a millisecond to compile at every start.
var tokenForm = regexp.MustCompile(`^[A-Za-z0-9._~+/=-]+$`)

// Config sets a site up.
type Config struct {
	Address           string
	CertFile, KeyFile string
	Token             string     // default a random one
	Reachable         netip.Addr // for the link, where Address is every address
	Logger            *slog.Logger
}

// Site is an open port.
type Site struct {
	guard    guard
	link     string
	listener net.Listener
	server   *http.Server
	api      *api.API
}

// Listen opens the port. Nothing is answered until Serve.
func Listen(config Config) (*Site, error) {
	host, _, err := net.SplitHostPort(config.Address)
	if err != nil {
		return nil, fmt.Errorf("the page's address is %q; want a host and a port, such as 127.0.0.1:6180",
			config.Address)
	}
	s := &Site{guard: guard{token: cmp.Or(config.Token, rand.Text())}, server: &http.Server{
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeader,
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug), // strangers must not fill the log
	}}
	if n := len(s.guard.token); n < 16 || n > 256 || !tokenForm.MatchString(s.guard.token) {
		return nil, errors.New("a token is one word of 16 to 256 letters, digits and ._~+/=-; " +
			"'openssl rand -hex 16' makes one")
	}
	scheme := "http"
	if config.CertFile != "" || config.KeyFile != "" {
		pair, err := tls.LoadX509KeyPair(config.CertFile, config.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot use the certificate %s with the key %s: %w; "+
				"give a matching pair of PEM files", config.CertFile, config.KeyFile, err)
		}
		scheme, s.guard.certificate = "https", pair.Leaf
		s.server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	}
	listener, err := net.Listen("tcp", config.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the page on %s: %w; give --http another address or port",
			config.Address, cmp.Or(errors.Unwrap(err), err))
	}
	bound := netip.MustParseAddrPort(listener.Addr().String())
	s.listener, s.guard.loopback = netutil.LimitListener(listener, maxConnections), bound.Addr().IsLoopback()
	s.guard.names = []string{"localhost", strings.ToLower(host)}
	if own, err := os.Hostname(); err == nil && !s.guard.loopback {
		s.guard.names = append(s.guard.names, strings.ToLower(own), strings.ToLower(own)+".local")
	}
	if bound.Addr().IsUnspecified() {
		host = cmp.Or(config.Reachable, netip.AddrFrom4([4]byte{127, 0, 0, 1})).String()
	}
	if !s.guard.loopback && scheme == "http" {
		config.Logger.Warn("the page's token crosses the network in the clear; --http-cert and --http-key turn TLS on")
	}
	address := url.URL{Scheme: scheme, Host: net.JoinHostPort(host, fmt.Sprint(bound.Port())), Path: "/"}
	s.link = address.String() + "#token=" + url.QueryEscape(s.guard.token)
	return s, nil
}

// Link is the page's address, with the token.
func (s *Site) Link() string { return s.link }

// Serve answers requests until Close. Totals is nil if nothing is multicast.
func (s *Site) Serve(api *api.API, totals func() control.Totals) {
	s.api, s.server.Handler = api, handler(&s.guard, api, totals)
	if s.server.TLSConfig != nil {
		go s.server.ServeTLS(s.listener, "", "") //nolint:errcheck // it ends with Close
	} else {
		go s.server.Serve(s.listener) //nolint:errcheck // it ends with Close
	}
}

// Close gives watchers a moment to hear how things ended.
func (s *Site) Close() {
	if s.api != nil {
		s.api.EndStreams()
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = s.server.Shutdown(ctx) // what is left is cut off
	s.server.Close()
	s.listener.Close()
}
