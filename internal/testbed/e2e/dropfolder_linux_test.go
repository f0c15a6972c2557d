package e2e

// A watched folder, and what a one-way site says that it lacks.

import (
	"bytes"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var (
	droppedFiles = flag.Int("dropped", 0, "how many files TestAWatchedFolderCrossesAFadingLink drops")
	droppedFlags = flag.String("dropped-flags", "", "more flags for its sender")
)

func watchOneWay(t *testing.T, lan *lab.LAN, flags ...string) command {
	t.Helper()
	must(t, os.MkdirAll(at(lan.Server, "drop"), 0o755))
	return cfdpsrv(t, lan.Server, with([]string{"send", "drop", "--watch", "--one-way"}, flags...)...).prints("watching")
}

func TestASiteSaysOnceWhatItMissedThroughRestartsOfBothEnds(t *testing.T) {
	testbed.OnlyLong(t) // a silence takes ten seconds to show
	lan := newLAN(t, lab.Options{Receivers: 1})
	shareKeys(t, lan)
	site, flags := lan.Receivers[0], with(trusting, "--silent", "--json", "--match", "name=*.bin")
	must(t, lan.Server.Drop(""))
	listener, sender := listen(t, site, flags...), watchOneWay(t, lan, signing...)
	first := writeFile(t, lan.Server, "drop/sub/first.bin", 5000)
	listener.prints("first.bin signed and verified")
	must(t, site.Drop(""))
	listener.prints("has been silent for")
	writeFile(t, lan.Server, "drop/lost.bin", 5000)
	writeFile(t, lan.Server, "drop/other.txt", 5000)
	sender.prints("lost.bin (", "other.txt (").interrupt().succeeds()

	sender = watchOneWay(t, lan, with(signing, "--json")...)
	must(t, site.Heal())
	listener.prints("is back", "missed lost.bin").interrupt().succeeds()
	if missed := listener.onlyEvent("missed"); missed.Name != "lost.bin" || missed.Size != 5000 {
		t.Errorf("missed: %+v", missed)
	}
	listener.onlyEvent("sender_silent")
	listener.onlyEvent("sender_back")
	wantFile(t, site, "inbox/sub/first.bin", first)

	writeFile(t, lan.Server, "drop/while-down.bin", 5000)
	sender.prints("while-down.bin (")
	listener = listen(t, site, flags...)
	writeFile(t, lan.Server, "drop/last.bin", 5000)
	listener.prints("missed while-down.bin", "last.bin signed and verified").interrupt().succeeds()
	listener.onlyEvent("missed")
	if sent := sender.interrupt().succeeds().events("sent"); len(sent) != 2 {
		t.Errorf("the second run sent %+v", sent)
	}
}

func TestAWatchedFolderKeepsAFileUntilSomebodyHasConfirmedIt(t *testing.T) {
	testbed.OnlyLong(t) // the next try comes after ten seconds
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "drop/a", 5000)
	sender := cfdpsrv(t, lan.Server, "send", "drop", "--watch", "--after", "move:done").prints("a stays")
	wantFile(t, lan.Server, "drop/a", content)
	listen(t, lan.Receivers[0], "--count", "1").succeeds()
	sender.prints("1 of 1 confirmed").interrupt().succeeds()
	wantFile(t, lan.Receivers[0], "inbox/a", content)
	wantFile(t, lan.Server, "done/a", content)
	wantOnly(t, lan.Server, "drop")
}

func TestAOneWayFileThatDidNotLeaveIsNotCalledSent(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ block, mend string }{
		"card down": {"ip link set eth0 down", "ip link set eth0 up"},
		"firewall": {
			"nft 'add table ip f; add chain ip f o { type filter hook output priority 0; policy drop; }'",
			"nft delete table ip f",
		},
	} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			site, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 3*mebibyte)
			listener, sender := listen(t, site, "--silent"), watchOneWay(t, lan, "--after", "delete", "--rate", "10M")
			must(t, os.Link(at(lan.Server, "a"), at(lan.Server, "drop/a")))
			listener.prints("receiving a")
			pipeline(t, lan.Server, c.block).succeeds()
			sender.prints("did not leave this machine", "files wait")
			wantFile(t, lan.Server, "drop/a", content)
			cfdpsrv(t, lan.Server, "send", "a", "--one-way", "--rate", "1G", "--interface", "eth0").exits(exitFailure)
			sender.interrupt().succeeds()
			watchOneWay(t, lan, "--after", "delete").prints("files wait")
			pipeline(t, lan.Server, c.mend).succeeds()
			listener.prints("a verified")
			wantFile(t, site, "inbox/a", content)
		})
	}
}

func TestAKilledWatcherCausesNoReport(t *testing.T) {
	const count = 80
	lan := newLAN(t, lab.Options{Receivers: 1})
	for n := range count {
		writeFile(t, lan.Server, fmt.Sprint("drop/f", n), 100_000)
	}
	listener := listen(t, lan.Receivers[0], "--silent", "--json")
	must(t, watchOneWay(t, lan, "--rate", "30M").prints("unconfirmed").Kill())
	watchOneWay(t, lan, "--rate", "30M")
	eventually(t, "all have come", func() bool {
		names, _ := filepath.Glob(at(lan.Receivers[0], "inbox/f*"))
		return len(names) == count
	})
	if missed := listener.interrupt().events("missed"); len(missed) > 0 {
		t.Errorf("missed: %+v", missed)
	}
}

func TestADiodeTakesAUnicastAddress(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	site, content := lan.Receivers[0], writeFile(t, lan.Server, "drop/a", 300_000)
	must(t, lan.Server.Drop(""))
	must(t, site.Command("ip", "link", "set", site.Interface, "address", "02:00:00:00:00:07", "arp", "off").Run())
	to := []string{"--group", site.IP.String()}
	cfdpsrv(t, lan.Server, with(to, "send", "drop/a")...).exits(2).prints("--one-way")
	watchOneWay(t, lan, with(to, "--after", "delete")...).prints("does not answer ARP").interrupt().succeeds()
	must(t, lan.Server.Command("ip", "neighbour", "replace", site.IP.String(), "lladdr", "02:00:00:00:00:07",
		"dev", lan.Server.Interface).Run())
	listener := listen(t, site, with(to, "--silent", "--count", "1")...)
	watchOneWay(t, lan, with(to, "--outage", "200ms")...).prints("chance of the whole file")
	listener.succeeds()
	wantFile(t, site, "inbox/a", content)
}

// The log has the figures that the performance page gives, for -dropped 10000.
func TestAWatchedFolderCrossesAFadingLink(t *testing.T) {
	count := max(*droppedFiles, sized(200, 1000))
	lan := newLAN(t, lab.Options{Receivers: 1})
	shareKeys(t, lan)
	site, random := lan.Receivers[0], rand.New(rand.NewPCG(1, 1))
	must(t, lan.Server.Drop(""))
	must(t, site.Lose(2, ""))
	must(t, site.Fade(5, 400*time.Millisecond, 8000))
	listener := listen(t, site, with(trusting, "--silent", "--json")...)
	flags := with(signing, "--rate", "100M", "--after", "move:sent")
	sender, began := watchOneWay(t, lan, with(flags, strings.Fields(*droppedFlags)...)...), time.Now()
	name := func(n int) string { return fmt.Sprintf("d%d/f%d", n%7, n) }
	for n := range count {
		writeFile(t, lan.Server, "drop/"+name(n), int(math.Pow(2, 20*random.Float64()))-1)
	}
	for tenth := 1; tenth <= 10; tenth++ {
		eventually(t, "the next tenth is accounted for", func() bool {
			time.Sleep(50 * time.Millisecond) // the log is long
			log := listener.Stdout()
			return strings.Count(log, `"event":"done"`)+strings.Count(log, `"event":"missed"`) >= count*tenth/10
		})
		t.Logf("%d%% in %.0f s: sender %s, listener %s", 10*tenth, time.Since(began).Seconds(), memoryOf(sender),
			memoryOf(listener))
	}
	sender.interrupt().succeeds()
	listener.interrupt().succeeds()

	accounts := map[string]int{}
	for _, e := range listener.events("done") {
		accounts[e.Name]++
		sent, err := os.ReadFile(at(lan.Server, "sent/"+e.Name))
		got, _ := os.ReadFile(at(site, "inbox/"+e.Name))
		if err != nil || !bytes.Equal(got, sent) {
			t.Errorf("%s differs: %v", e.Name, err)
		}
	}
	missed := listener.events("missed")
	for _, e := range missed {
		accounts[e.Name]++
	}
	for n := range count {
		if accounts[name(n)] != 1 {
			t.Errorf("%s is accounted for %d times", name(n), accounts[name(n)])
		}
	}
	faded, _ := site.Faded()
	t.Logf("%d of %d missed; fades took %.1f%%; %d MB sent", len(missed), count, faded, sent(t, lan.Server).Bytes/1e6)
}

func memoryOf(c command) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.PID()))
	return strings.TrimSpace(strings.TrimPrefix(string(regexp.MustCompile(`VmRSS:.*`).Find(status)), "VmRSS:"))
}
