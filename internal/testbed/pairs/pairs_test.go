package pairs

import (
	"cmp"
	"flag"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
)

var (
	seeds     = flag.Int("seeds", 0, "how many seeds to run; by default a few for each pair")
	seedsFrom = flag.Uint64("seeds-from", 0, "the first seed")
)

const replay = "go test -v ./internal/testbed/pairs -run EveryPairOf -seeds 1 -seeds-from"

// maxFailures ends a run in which much is wrong.
const maxFailures = 50

func shortRun() int {
	return len(possiblePairs()) * 5
}

func playSeed(t *testing.T, seed uint64, log func(string)) bool {
	t.Helper()
	c := draw(seed)
	err := play(c, log)
	if err != nil {
		t.Errorf("seed %d: %v\n%v\nreplay it: %s %d", seed, err, c, replay, seed)
	}
	return err == nil
}

func TestEveryPairOfFeatures(t *testing.T) {
	// Each seed leaves megabytes of garbage and keeps nothing, so at the usual pace the collector would never rest.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	var log func(string)
	if *seeds == 1 {
		log = func(line string) { t.Log(line) }
	}
	failures := 0
	for i := range uint64(cmp.Or(*seeds, testbed.Pick(shortRun(), 10*shortRun()))) {
		if !playSeed(t, *seedsFrom+i, log) {
			failures++
		}
		if failures == maxFailures {
			t.Fatalf("gave up after %d seeds", i+1)
		}
	}
}

func TestTheShortRunHasEveryPairAndEveryFault(t *testing.T) {
	together, faults := map[pair]bool{}, map[string]bool{}
	for seed := range uint64(shortRun()) {
		c := draw(seed)
		for _, a := range c.features {
			for _, b := range c.features {
				together[pair{a, b}] = true
			}
		}
		for _, fault := range c.restarts {
			faults[string(fault.victim)] = true
		}
		faults["loss"] = faults["loss"] || c.loss.Loss > 0
		faults["bursts"] = faults["bursts"] || c.loss.Burst > 0
		faults["outages"] = faults["outages"] || c.loss.Outage > 0
	}
	for _, a := range features {
		for _, b := range features {
			if together[pair{a.name, b.name}] == conflict(a.name, b.name) {
				t.Errorf("%s and %s must either be run together or be listed as a conflict", a.name, b.name)
			}
		}
	}
	for _, fault := range []string{"receiver", "sender", "concentrator", "loss", "bursts", "outages"} {
		if !faults[fault] {
			t.Errorf("no seed has this fault: %s", fault)
		}
	}
}

func TestASeedIsPlayedAlikeEachTime(t *testing.T) {
	for seed := range uint64(20) {
		var logs [2][]string
		for i := range logs {
			playSeed(t, seed, func(line string) { logs[i] = append(logs[i], line) })
		}
		if !slices.Equal(logs[0], logs[1]) {
			t.Errorf("seed %d gives\n%s\nand then\n%s", seed, strings.Join(logs[0], "\n"), strings.Join(logs[1], "\n"))
		}
	}
}
