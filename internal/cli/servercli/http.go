package servercli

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

// HTTPFlags are the flags of the web page, which serve, send and ccsds serve share.
type HTTPFlags struct {
	config    server.HTTPConfig
	tokenFile string
}

// Flags returns the flags that fill h in.
func (h *HTTPFlags) Flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Text("http", &h.config.Address,
			"`HOST:PORT` serve the web page, the API and metrics here, such as 127.0.0.1:6180", ""),
		cli.KeyFile("http-cert", &h.config.CertFile, "`FILE` use HTTPS, with this PEM certificate"),
		cli.KeyFile("http-key", &h.config.KeyFile, "`FILE` the PEM private key of --http-cert"),
		cli.KeyFile("http-token-file", &h.tokenFile,
			"`FILE` read the page's access token from this file, in place of a new one at each start"),
	}
}

// Resolve checks the flags and reads the token. It returns nil if no page is asked for.
func (h *HTTPFlags) Resolve() (*server.HTTPConfig, error) {
	if *h == (HTTPFlags{}) {
		return nil, nil
	}
	_, port, _ := net.SplitHostPort(h.config.Address) // no port is a bad port
	switch _, err := strconv.ParseUint(port, 10, 16); {
	case h.config.Address == "":
		return nil, cli.Usagef("--http-cert, --http-key and --http-token-file need --http")
	case err != nil:
		return nil, cli.Usagef("--http is %q; want a host and a port, such as 127.0.0.1:6180", h.config.Address)
	case (h.config.CertFile == "") != (h.config.KeyFile == ""):
		return nil, cli.Usagef("--http-cert and --http-key go together")
	case h.tokenFile == "":
		return &h.config, nil
	}
	text, err := textfile.Read(h.tokenFile, maxTokenFile)
	if err != nil {
		return nil, fmt.Errorf("--http-token-file: %w", err)
	}
	h.config.Token = strings.TrimSpace(text)
	if h.config.Token == "" {
		return nil, fmt.Errorf("the token file %s is empty; 'openssl rand -hex 16' makes a token", h.tokenFile)
	}
	return &h.config, nil
}

// SecretFiles returns the paths that must never be sent.
func (h *HTTPFlags) SecretFiles() []string {
	return []string{h.config.KeyFile, h.tokenFile}
}

// StartServer starts a server, and prints the link to its page if it has one.
func (h *HTTPFlags) StartServer(out *cli.Output, config server.Config) (s *server.Server, err error) {
	config.HTTP, err = h.Resolve()
	if err != nil {
		return nil, err
	}
	config.Private = append(config.Private, h.SecretFiles()...)
	s, err = server.Start(config)
	if err != nil || config.HTTP == nil {
		return s, err
	}
	ShowLink(out, s.Link())
	return s, nil
}

// ShowLink prints where the page is.
func ShowLink(out *cli.Output, link string) {
	cli.Notify(out, httpEvent{"http", link})
	out.Resultf("the page is at %s", link)
}
