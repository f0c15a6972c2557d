package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// race runs the tools in turn, so that a change in the machine's load hits them all.
func (b *bench) race(c course) ([]result, error) {
	source, err := b.newSource(c.size)
	if err != nil {
		return nil, err
	}
	defer remove(source)
	entrants := b.entrants(c, source)
	runs := make([][]result, len(entrants))
	for range b.runs {
		for i, e := range entrants {
			r, err := b.heat(c, e, source)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", e.tool, err)
			}
			runs[i] = append(runs[i], r)
		}
	}
	var picked []result
	for _, toolRuns := range runs {
		picked = append(picked, pick(toolRuns))
	}
	return picked, nil
}

// finish is how one receiver fared.
type finish struct {
	seconds float64
	err     error
}

// heat is one run of one tool on a fresh LAN.
func (b *bench) heat(c course, e entrant, source string) (result, error) {
	t, err := b.newTrack(c)
	if err != nil {
		return result{}, err
	}
	defer t.close()
	receivers := make([]*lab.Process, c.receivers)
	if c.stagger == 0 {
		receivers, err = t.startListeners(e)
		if err != nil {
			return result{}, err
		}
	}
	before, err := sample(t.Server)
	if err != nil {
		return result{}, err
	}
	start := time.Now()
	server, err := t.startServer(e)
	if err != nil {
		return result{}, err
	}
	finishes := make([]finish, c.timed())
	var waiting sync.WaitGroup
	for i := range finishes {
		waiting.Go(func() {
			began := start
			if c.stagger > 0 {
				time.Sleep(time.Second/2 + c.stagger*time.Duration(i)/time.Duration(c.receivers-1))
				began = time.Now()
				receivers[i], finishes[i].err = t.startReceiver(e, i)
				if finishes[i].err != nil {
					return
				}
			}
			finishes[i] = e.await(receivers[i], began, time.Until(start.Add(c.timeout)))
		})
	}
	waiting.Wait()
	after, err := sample(t.Server)
	if err != nil {
		return result{}, err
	}
	r := result{
		Course: c.name, Tool: e.tool, Copies: c.timed(),
		Wire:     float64(after.sentBytes-before.sentBytes) / float64(c.size),
		Feedback: after.receivedPackets - before.receivedPackets,
		CPU:      after.busySeconds - before.busySeconds,
	}
	if e.tool != cfdp {
		time.Sleep(300 * time.Millisecond) // a peer may report before it closes the file
	} else if c.slowMbit > 0 {
		own := c.limit(c.slowMbit)
		slow := e.await(receivers[c.timed()], start, time.Duration(3*own)*time.Second)
		r.Copies++
		if slow.err == nil && identical(source, t.copyPath(c.timed())) {
			r.Intact++
			r.Figures = []figure{{"slow receiver", fmt.Sprintf("%.2f s, %.3f times its own link's time", slow.seconds, slow.seconds/own)}}
		}
	}
	for i, f := range finishes {
		r.Seconds = max(r.Seconds, f.seconds)
		if f.err == nil && identical(source, t.copyPath(i)) {
			r.Intact++
		}
	}
	if r.complete() {
		r.Efficiency = c.limit(c.mbit) / r.Seconds
	}
	if failed := slices.IndexFunc(finishes, func(f finish) bool { return f.err != nil }); failed >= 0 && e.tool == cfdp {
		fmt.Fprintf(os.Stderr, "%v\n%s\n%s\n", finishes[failed].err, server, server.Stderr())
	}
	r.serverMemory = server.PeakRSS()
	if receivers[0] != nil {
		r.receiverMemory = receivers[0].PeakRSS()
	}
	return r, nil
}

func (e entrant) await(receiver *lab.Process, began time.Time, timeout time.Duration) finish {
	if e.doneText == "" {
		_, err := receiver.Wait(timeout)
		return finish{time.Since(began).Seconds(), err}
	}
	line, err := receiver.WaitLine(e.doneText, timeout)
	if err != nil {
		return finish{time.Since(began).Seconds(), errors.Join(errors.New("a receiver did not finish"), err)}
	}
	return finish{seconds: line.At.Sub(began).Seconds()}
}
