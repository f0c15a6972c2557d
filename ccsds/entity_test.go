package ccsds

// Entities on real sockets, in a network namespace of the tests' own.

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the tests that need it skip
	if !testbed.Long() && os.Getenv("RAPID_CHECKS") == "" {
		_ = flag.Set("rapid.checks", "10") // the command line is parsed later, and so overrides it
	}
	os.Exit(m.Run())
}

// seeds is how many runs a test makes: all in a long run, and otherwise a tenth.
func seeds(all uint64) uint64 {
	if testbed.Long() {
		return all
	}
	return all / 10
}

// realTimeLimit bounds the wait for anything on real sockets.
const realTimeLimit = 5 * time.Minute

// neverGiveUp keeps a slow machine from passing for a peer that has gone.
func neverGiveUp(_ *Config, s *Settings) {
	s.EOFLimit, s.FinishedLimit, s.Inactivity, s.CheckTimeout = -1, -1, realTimeLimit, realTimeLimit
}

var lastPort atomic.Uint32

func freeAddress() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(5000+lastPort.Add(1)))
}

// realPair returns the configurations of two entities that know each other. The spacecraft learns the ground's address.
func realPair(t testing.TB, tweaks ...tweak) (g, c Config) {
	lab.RequireLoopback(t)
	root := t.TempDir()
	c = Config{
		Locals: []Local{{ID: craft}}, Peers: []Peer{{ID: ground}},
		Listen: freeAddress(), Dir: filepath.Join(root, "craft"),
	}
	g = Config{
		Locals: []Local{{ID: ground}}, Peers: []Peer{{ID: craft, Address: c.Listen}},
		Listen: freeAddress(), Dir: filepath.Join(root, "ground"),
	}
	for _, config := range []*Config{&g, &c} {
		config.State, config.Settings = filepath.Join(root, "state.db"), new(DefaultSettings())
		neverGiveUp(config, config.Settings)
		for _, change := range tweaks {
			change(config, config.Settings)
		}
	}
	return g, c
}

func start(t testing.TB, config Config) *Entity {
	t.Helper()
	e, err := Start(config)
	check(t, err)
	t.Cleanup(func() { check(t, e.Close()) })
	return e
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), realTimeLimit)
	t.Cleanup(cancel)
	return ctx
}

func mustMatch(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s has %d bytes that are not the %d sent: %v", path, len(got), len(want), err)
	}
}

func TestAStreamIsSentUnboundedThenListedAndFetched(t *testing.T) {
	gc, cc := realPair(t, func(_ *Config, s *Settings) { s.Rate, s.MaxPDU = 500e6, 1400 })
	arrived := make(chan Transaction, 1)
	cc.OnFile = func(file Transaction) error { arrived <- file; return nil }
	g, _ := start(t, gc), start(t, cc)
	file := content(maxReadAhead + 3*ioSize + 5)
	job, err := g.PutStream(iotest.HalfReader(bytes.NewReader(file)), PutOptions{
		Options: Options{Destination: "s"}, SegmentMetadata: []byte("m"),
	})
	check(t, err)
	_, err = job.Wait(bounded(t))
	check(t, err)
	mustMatch(t, (<-arrived).Path, file)

	if entries, err := g.List(bounded(t), "", Route{}); err != nil || fmt.Sprint(entries) != "[{s false}]" {
		t.Errorf("listed %v, %v", entries, err)
	}
	status, err := g.ReportRemote(bounded(t), job.ID(), Route{})
	if err != nil || status.Status == "unrecognized" || !strings.Contains(status.Report, "done") {
		t.Errorf("reported %+v, %v", status, err)
	}
	job, err = g.Get("s", GetOptions{})
	check(t, err)
	got, err := job.Wait(bounded(t))
	check(t, err)
	mustMatch(t, got.Path, file)
	check(t, g.Drain(bounded(t)))
	if g.Totals().Done != 8 || len(g.Transactions(3)) != 3 {
		t.Errorf("totals %+v", g.Totals())
	}
}

func TestAStreamThatFailsIsCancelled(t *testing.T) {
	gc, cc := realPair(t)
	g, c := start(t, gc), start(t, cc)
	job, err := g.PutStream(io.MultiReader(bytes.NewReader(sample), iotest.ErrReader(io.ErrUnexpectedEOF)),
		PutOptions{Options: Options{Destination: "s"}})
	check(t, err)
	_, err = job.Wait(bounded(t))
	if !errors.Is(err, ErrFailed) {
		t.Errorf("got %v", err)
	}
	check(t, c.Drain(bounded(t)))
	if left, _ := os.ReadDir(cc.Dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestAClosedEntityGoesOnAtItsNextStart(t *testing.T) {
	// At the first rate the file takes longer than realTimeLimit, so it cannot finish before it is suspended.
	gc, cc := realPair(t, func(_ *Config, s *Settings) { s.Rate, s.EOFTimeout = 100e3, 100*time.Millisecond })
	g, c := start(t, gc), start(t, cc)
	if _, err := Start(cc); !errors.Is(err, ErrRunning) {
		t.Errorf("a second of the same entity: %v", err)
	}
	file, path := content(4<<20), filepath.Join(gc.Dir, "f")
	check(t, os.WriteFile(path, file, 0o666))
	job, err := g.Put(path, PutOptions{})
	check(t, err)
	ctx := bounded(t)
	for c.Totals().ReceivedPDUs < 5 && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	check(t, g.Suspend(job.ID()))
	check(t, errors.Join(g.Close(), c.Close()))
	if _, err := job.Wait(ctx); !errors.Is(err, ErrClosed) || !errors.Is(g.Resume(job.ID()), ErrClosed) {
		t.Fatalf("got %v", err)
	}
	gc.Settings.Rate, cc.Settings.Rate = 100e6, 100e6
	g, _ = start(t, gc), start(t, cc)
	if got, err := g.Report(job.ID()); err != nil || got.State != Suspended || got.Progress == 0 {
		t.Fatalf("got %+v, %v", got, err)
	}
	check(t, g.Resume(job.ID()))
	check(t, g.Drain(ctx))
	mustMatch(t, filepath.Join(cc.Dir, "f"), file)
}

func TestABadConfigurationIsRefusedWithItsCause(t *testing.T) {
	for want, spoil := range map[string]tweak{
		"at least one peer": func(c *Config, _ *Settings) { c.Peers = nil },
		"two entities":      func(c *Config, _ *Settings) { c.Peers = append(c.Peers, Peer{ID: relay, Name: "5"}) },
		"both a local":      func(c *Config, _ *Settings) { c.Locals[0].ID = craft },
		"one IP version":    func(c *Config, _ *Settings) { c.Peers[0].Address = netip.MustParseAddrPort("[::1]:1") },
		"1 to 8 bytes":      func(_ *Config, s *Settings) { s.IDOctets = 9 },
		"every timeout":     func(_ *Config, s *Settings) { s.NAKTimeout = 0 },
		"could reach it":    func(c *Config, _ *Settings) { c.Dir = filepath.Dir(c.State) },
		"as a folder":       func(c *Config, _ *Settings) { c.Dir = "/dev/null/x" },
	} {
		config, _ := realPair(t)
		spoil(&config, config.Settings)
		if _, err := Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// BenchmarkGibibyte moves 1 GiB in class 2 over loopback, from disk to disk, in PDUs of 1,400 bytes.
// Both entities are in this process.
func BenchmarkGibibyte(b *testing.B) {
	const size = 1 << 30
	path, block := filepath.Join(b.TempDir(), "f"), content(1<<20)
	file, err := os.Create(path)
	check(b, err)
	for range size / len(block) {
		_, err = file.Write(block)
		check(b, err)
	}
	check(b, errors.Join(file.Sync(), file.Close()))
	for _, run := range []struct {
		name string
		rate int64
	}{{"default", 0}, {"1G", 1e9}, {"unlimited", Unlimited}} {
		b.Run(run.name, func(b *testing.B) {
			gc, cc := realPair(b, func(c *Config, s *Settings) { s.Rate, s.MaxPDU, c.Overwrite = run.rate, 1400, true })
			g, _ := start(b, gc), start(b, cc)
			for b.Loop() {
				job, err := g.Put(path, PutOptions{})
				check(b, err)
				_, err = job.Wait(bounded(b))
				check(b, err)
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(8e-6*size*float64(b.N)/b.Elapsed().Seconds(), "Mbit/s")
			b.ReportMetric(100*float64(g.Totals().ResentOctets)/size/float64(b.N), "%resent")
			b.ReportMetric(float64(memory.Sys)/(1<<20), "MiB-held")
		})
	}
}
