package send

import (
	"testing"
	"time"
)

func TestWhenASessionStarts(t *testing.T) {
	const s = time.Second
	room := startRule{minReceivers: 5, minWait: 20 * s, maxWait: 80 * s}
	timed := startRule{announcements: 2, announcementGap: s / 2, minReceivers: 5}
	for name, c := range map[string]struct {
		rule startRule
		wait wait
		want bool
	}{
		"enough, but too soon":        {room, wait{receivers: 5, sinceOpen: 99 * s, sinceFirst: 19 * s}, false},
		"enough":                      {room, wait{receivers: 5, sinceFirst: 20 * s}, true},
		"too few":                     {room, wait{receivers: 4, sinceOpen: 99 * s, sinceFirst: 79 * s}, false},
		"too few for too long":        {room, wait{receivers: 1, sinceFirst: 80 * s}, true},
		"all have left":               {room, wait{sinceFirst: 80 * s}, false},
		"only --max-wait":             {startRule{maxWait: 80 * s}, wait{receivers: 1}, true},
		"no rule":                     {startRule{}, wait{receivers: 9, sinceOpen: 99 * s, sinceFirst: 99 * s}, false},
		"a key":                       {room, wait{receivers: 1, key: true}, true},
		"a key with nobody there":     {room, wait{key: true}, false},
		"no input":                    {room, wait{receivers: 1, inputEnded: true}, false},
		"no input and no rule":        {startRule{}, wait{receivers: 1, inputEnded: true}, true},
		"too few announcements":       {timed, wait{receivers: 1, sinceOpen: 1400 * time.Millisecond}, false},
		"enough announcements":        {timed, wait{sinceOpen: 1500 * time.Millisecond}, true},
		"one-way, before any is sure": {startRule{}, wait{oneWay: true, key: true}, false},
		"one-way with no input":       {room, wait{oneWay: true, inputEnded: true, sinceOpen: s}, true},
	} {
		if got := c.rule.due(c.wait); got != c.want {
			t.Errorf("%s: due is %v", name, got)
		}
	}
}
