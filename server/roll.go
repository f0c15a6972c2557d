package server

import (
	"cmp"
	"slices"
)

const (
	// maxPeers and maxPeerText bound what all jobs together remember of their receivers, since anybody can make some up.
	// Every receiver is served all the same, and its receipt is stored whole.
	maxPeers    = 1 << 20
	maxPeerText = 32 << 20
	// evictionSample is how many peers are looked at to find one to forget.
	evictionSample = 8
)

// roll shares the room for peers among the jobs. The zero value is ready.
type roll struct {
	jobs  []*job
	peers int
	text  int // bytes of host names and reasons
}

func (r *roll) leave(j *job) {
	if at := slices.Index(r.jobs, j); at >= 0 {
		r.jobs = slices.Delete(r.jobs, at, at+1)
		r.peers -= len(j.peers)
		r.text -= j.text
	}
}

// makeRoom reports whether a job can have another peer. The largest job gives way, so that a flood on one spoils no other.
func (r *roll) makeRoom(j *job) bool {
	if r.peers < maxPeers {
		return true
	}
	largest := slices.MaxFunc(r.jobs, func(a, b *job) int { return cmp.Compare(len(a.peers), len(b.peers)) })
	victim := largest.leastMissed()
	largest.overflowed = true
	if largest == j && victim.outcome == Delivered {
		return false
	}
	largest.forget(victim)
	return true
}

// leastMissed picks, from a few peers at random, the one that has been quiet for longest, and if it can one that lacks the file.
func (j *job) leastMissed() (victim *peer) {
	seen := 0
	for _, p := range j.peers {
		switch {
		case victim == nil:
			victim = p
		case (p.outcome == Delivered) != (victim.outcome == Delivered):
			if victim.outcome == Delivered {
				victim = p
			}
		case p.heard.Before(victim.heard):
			victim = p
		}
		seen++
		if seen == evictionSample {
			break
		}
	}
	return victim
}

// setText keeps a peer's words if there is room.
func (j *job) setText(p *peer, host, detail string) {
	length := len(host) + len(detail)
	p.host, p.detail = host, detail
	if j.roll.text-p.text+length > maxPeerText {
		kept := ""
		if j.push != nil {
			// A named recipient must not be listed as absent, and this copy of its name costs nothing.
			if places := j.push.names(p); len(places) > 0 {
				kept = j.push.options.To[places[0]]
			}
		}
		p.host, p.detail, length = kept, "", 0
	}
	j.text += length - p.text
	j.roll.text += length - p.text
	p.text = length
}
