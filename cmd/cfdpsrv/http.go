package main

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/textfile"
	"github.com/coherentcast/cfdp/server"
)

const maxTokenFile = 4096

type httpEvent struct {
	Event string `json:"event"`
	URL   string `json:"url"`
}

// httpFlags are the flags of the web page, which serve, send and ccsds serve share.
type httpFlags struct {
	server.HTTPConfig
	tokenFile string
}

func (h *httpFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		&ucli.StringFlag{Name: "http", Destination: &h.Address, Usage: "serve the web page, the API and metrics on this `ADDRESS`, such as 127.0.0.1:6180"},
		cli.KeyFile("http-cert", &h.CertFile, "serve them over TLS, with the certificate in this PEM `FILE`"),
		cli.KeyFile("http-key", &h.KeyFile, "the PEM `FILE` with that certificate's key"),
		cli.KeyFile("http-token-file", &h.tokenFile, "take their token from this `FILE`, in place of a new one at each start"),
	}
}

func (h *httpFlags) resolve() (*server.HTTPConfig, error) {
	if *h == (httpFlags{}) {
		return nil, nil
	}
	_, port, _ := net.SplitHostPort(h.Address) // no port is a bad port
	switch _, err := strconv.ParseUint(port, 10, 16); {
	case h.Address == "":
		return nil, cli.Usagef("--http-cert, --http-key and --http-token-file need --http")
	case err != nil:
		return nil, cli.Usagef("--http is %q; want a host and a port, such as 127.0.0.1:6180", h.Address)
	case (h.CertFile == "") != (h.KeyFile == ""):
		return nil, cli.Usagef("--http-cert and --http-key go together")
	case h.tokenFile == "":
		return &h.HTTPConfig, nil
	}
	text, err := textfile.Read(h.tokenFile, maxTokenFile)
	if err != nil {
		return nil, fmt.Errorf("--http-token-file: %w", err)
	}
	h.Token = strings.TrimSpace(text)
	if h.Token == "" {
		return nil, fmt.Errorf("the token file %s is empty; 'openssl rand -hex 16' makes a token", h.tokenFile)
	}
	return &h.HTTPConfig, nil
}

func (h *httpFlags) secretFiles() []string {
	return []string{h.KeyFile, h.tokenFile}
}

// start starts a server, and prints the link to its page if it has one.
func (h *httpFlags) start(out *cli.Output, config server.Config) (s *server.Server, err error) {
	config.HTTP, err = h.resolve()
	if err != nil {
		return nil, err
	}
	config.Private = append(config.Private, h.secretFiles()...)
	s, err = server.Start(config)
	if err != nil || config.HTTP == nil {
		return s, err
	}
	showLink(out, s.Link())
	return s, nil
}

func showLink(out *cli.Output, link string) {
	emit(out, httpEvent{"http", link})
	out.Resultf("the page is at %s", link)
}
