package server

import (
	"cmp"
	"database/sql"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/web"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// keepCopies is how long the page can send an uploaded file again.
const keepCopies = 24 * time.Hour

// HTTPConfig sets up the web page, the API and metrics.
type HTTPConfig struct {
	Address           string // a host and a port, such as 127.0.0.1:6180
	CertFile, KeyFile string // PEM files, which turn TLS on
	Token             string // needed for changes, and off loopback for reading too; default a random one
}

// site is the web page. The zero value is none.
type site struct {
	web    *web.Site
	reader *sql.DB // so that a long listing does not hold up repairs
}

// listenHTTP comes before the queue is opened, so that a port in use starts no job.
func (s *Server) listenHTTP() (err error) {
	c := s.config.HTTP
	if c == nil {
		return nil
	}
	s.site.web, err = web.Listen(web.Config{
		Address: c.Address, CertFile: c.CertFile, KeyFile: c.KeyFile, Token: c.Token,
		Reachable: s.ownAddress(), Logger: s.config.Logger,
	})
	if err == nil && s.config.State != store.Memory {
		s.site.reader, err = store.Open(s.config.State)
	}
	return err
}

// ownAddress is one by which the receivers' network reaches this machine, if there is any.
func (s *Server) ownAddress() netip.Addr {
	addresses, _ := s.network.Interfaces[0].Addrs() // it is only for the link
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr()
		}
	}
	return netip.Addr{}
}

func (s *Server) serveHTTP() {
	monitor := s.monitor()
	switch {
	case s.site.web == nil:
	case s.queue.jobs != nil:
		s.site.web.Serve(s.queue.api, monitor.Totals)
	default:
		s.site.web.Serve(api.New(monitor, cmp.Or(s.site.reader, s.state.db), s.about()), monitor.Totals)
	}
}

func (s site) close() {
	if s.web != nil {
		s.web.Close()
	}
	if s.reader != nil {
		s.reader.Close()
	}
}

// Link returns the address of the web page with its token, or nothing if Config.HTTP was not set.
func (s *Server) Link() string {
	if s.site.web == nil {
		return ""
	}
	return s.site.web.Link()
}
