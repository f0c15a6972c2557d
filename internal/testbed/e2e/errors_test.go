package e2e

import (
	"net"
	"os"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestUnknownName(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "absent").failsWith("absent", "no such file", "cfdpcln ls")
	if e := cfdpcln(t, host, "get", "absent", "--json").exits(exitFailure).onlyEvent("error"); e.Error == "" {
		t.Errorf("got %+v", e)
	}
	wantOnly(t, host, ".")
}

func TestNoServer(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, address := lan.Receivers[0], lan.Server.IP.String()
	search, list := plainClient(t, host, "get", "a"), plainClient(t, host, "ls")
	named := plainClient(t, host, "get", "a", "--server", address)
	search.failsWith("no server", "eth0", "cfdpsrv serve")
	named.failsWith("no server", address)
	list.failsWith("no server")
	wantOnly(t, host, ".")
}

func TestBadInterfaceListsTheRealOnes(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	must(t, os.Mkdir(at(host, served), 0o755))
	cfdpsrv(t, host, "serve", served, "--interface", "eht0").failsWith("eht0", "eth0")
	cfdpcln(t, host, "get", "a", "--interface", "eht0").failsWith("eht0", "eth0")
	cfdpcln(t, host, "listen", "--dir", inbox, "--interface", "eht0").failsWith("eht0", "eth0")
}

func TestPortInUse(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	must(t, os.Mkdir(at(host, served), 0o755))
	for _, port := range []int{6120, 6121} {
		must(t, host.Do(func() error {
			conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: port})
			if err == nil {
				t.Cleanup(func() { conn.Close() })
			}
			return err
		}))
	}
	cfdpsrv(t, host, "serve", served).failsWith("6120", "in use", "--port")
	cfdpcln(t, host, "get", "a").failsWith("6121", "in use", "--data-port")
}

// unprivileged runs a command without root's power to ignore file modes.
func unprivileged(t *testing.T, host *lab.Host, name string, args ...string) command {
	t.Helper()
	return start(t, host, "setpriv", append([]string{"--bounding-set=-all", "--inh-caps=-all", lab.Program(t, name)},
		args...)...)
}

func TestUnreadableSource(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "served/fine", 100)
	writeFile(t, lan.Server, "served/locked", 100)
	must(t, os.Chmod(at(lan.Server, "served/locked"), 0))
	cfdpsrv(t, lan.Server, "serve", "absent").failsWith("absent", "no such file")
	cfdpsrv(t, lan.Server, "send", "served/fine", "absent").failsWith("absent", "no such file")
	unprivileged(t, lan.Server, "cfdpsrv", "send", "served/locked").failsWith("locked", "permission denied")
	if count := datagramsSent(t, lan.Server); count > 0 {
		t.Errorf("sent %d datagrams before failing", count)
	}
	unprivileged(t, lan.Server, "cfdpsrv", "serve", served).prints("serving")
	cfdpcln(t, lan.Receivers[0], "get", "locked").failsWith("locked", "permission denied")
	wantOnly(t, lan.Receivers[0], ".")
}

func TestReadOnlyDestination(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	must(t, os.Mkdir(at(host, inbox), 0o555))
	unprivileged(t, host, "cfdpcln", "listen", "--dir", inbox).failsWith(inbox, "permission denied")
	unprivileged(t, host, "cfdpcln", "get", "a", "-o", inbox).failsWith(inbox, "permission denied")
}
