package main

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestLimitCountsHeadersLossAndDelay(t *testing.T) {
	c := course{size: 1000 * udpPayload, loss: 50, delay: time.Second}
	if got := c.limit(8); math.Abs(got-4.028) > 1e-9 {
		t.Errorf("the limit is %v s, want 4.028", got)
	}
	for multicast, want := range map[int64]float64{1: 6.056, 4: 3.028} {
		c := course{size: 1000 * udpPayload, receivers: 4, multicastMbit: multicast}
		if got := c.limit(8); math.Abs(got-want) > 1e-9 {
			t.Errorf("with multicast at %d Mbit/s the limit is %v s, want %v", multicast, got, want)
		}
	}
	if got := share(250_000, 2*time.Second, 4e6); got != 0.25 {
		t.Errorf("the share is %v, want 0.25", got)
	}
}

func TestPickNeverFlattersCfdp(t *testing.T) {
	for _, test := range []struct {
		tool          string
		fastestIntact int
		want          float64
	}{{cfdp, 1, 2}, {cfdp, 0, 1}, {uftp, 1, 1}, {uftp, 0, 2}} {
		got := pick([]result{
			{Tool: test.tool, Copies: 1, Intact: 1, Seconds: 3},
			{Tool: test.tool, Copies: 1, Intact: test.fastestIntact, Seconds: 1},
			{Tool: test.tool, Copies: 1, Intact: 1, Seconds: 2},
		})
		if got.Seconds != test.want {
			t.Errorf("%+v: picked the run of %v s", test, got.Seconds)
		}
	}
}

func TestMergeReplacesOnlyWhatWasRunAgain(t *testing.T) {
	got := merge(
		[]result{{Course: "heavyloss", Tool: cfdp, Seconds: 9}, {Course: "heavyloss", Tool: uftp, Seconds: 3}},
		[]result{{Course: "heavyloss", Tool: cfdp, Seconds: 2}, {Course: "lossy", Tool: cfdp, Seconds: 1}})
	if len(got) != 3 || got[0].Seconds != 1 || got[1].Seconds != 2 || got[2].Seconds != 3 {
		t.Errorf("merged into %v", got)
	}
}

func TestReplaceResultsKeepsTheRestOfThePage(t *testing.T) {
	page := func(results string) string { return "a\n" + openingMarker + "\n" + results + closingMarker + "\nz\n" }
	if got, err := replaceResults(page("old\n"), "new\n"); err != nil || got != page("new\n") {
		t.Errorf("got %q, %v", got, err)
	}
	for _, broken := range []string{"", openingMarker, closingMarker + openingMarker} {
		if _, err := replaceResults(broken, "new\n"); err == nil {
			t.Errorf("accepted %q", broken)
		}
	}
}

func TestChartGivesUncappedTimesRelativeToUdpcast(t *testing.T) {
	svg := chart([]result{{Course: "frames", Tool: cfdp, Seconds: 2}, {Course: "frames", Tool: udpcast, Seconds: 8}})
	if !strings.Contains(svg, ">0.25<") {
		t.Errorf("no bar of 0.25 in\n%s", svg)
	}
}
