package config

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
)

// resolveOffline knows one name, and asks no server.
func resolveOffline(host string, _ uint16, like netip.Addr) (netip.AddrPort, error) {
	known := "192.0.2.7"
	if like.Is6() {
		known = "[2001:db8::7]"
	}
	address, err := netip.ParseAddrPort(strings.Replace(host, "station.example", known, 1))
	if err != nil || address.Port() == 0 {
		return address, errors.New("no such host")
	}
	return address, nil
}

func mustParse(t *testing.T, text, dir string) File {
	t.Helper()
	file, err := parse(text, "/etc/c.yaml", dir, resolveOffline)
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return file
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestLoadReadsAYamcsFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	text := "\ufeff" + strings.ReplaceAll(`services:
   - class: org.yamcs.archive.XtceTmRecorder
   - class: org.yamcs.cfdp.CfdpService
     name: uplink
     args:
         eofAckTimeout: 2500
         localEntities:
           - {name: ground, id: 11, bucket: pictures}
         remoteEntities:
           - name: probe
             id: 5
             address: 127.0.0.1:5222
`, "\n", " \t\r\n")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := Load(path, "/srv")
	if err != nil {
		t.Fatal(err)
	}
	s := ccsds.DefaultSettings()
	s.EOFTimeout = 2500 * time.Millisecond
	equal(t, file.Config, ccsds.Config{
		Dir: "/srv", Settings: &s,
		Locals: []ccsds.Local{{ID: 11, Name: "ground", Dir: "/srv/pictures"}},
		Peers:  []ccsds.Peer{{ID: 5, Name: "probe", Address: netip.MustParseAddrPort("127.0.0.1:5222")}},
	})
	equal(t, file.Warnings, []string{
		path + ": line 3: class is ignored: a Java class only has a meaning inside Yamcs",
		path + ": line 4: name is ignored: it only has a meaning inside Yamcs",
	})
}
