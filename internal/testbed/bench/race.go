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
	tools := b.allCommands(c, source)
	runs := make([][]result, len(tools))
	for range b.runs {
		for i, tool := range tools {
			r, err := b.runOnce(c, tool, source)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", tool.name, err)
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

// runOnce is one run of one tool on a fresh LAN.
func (b *bench) runOnce(c course, tool commands, source string) (result, error) {
	n, err := b.newNetwork(c)
	if err != nil {
		return result{}, err
	}
	defer n.close()
	receivers := make([]*lab.Process, c.receivers)
	if c.stagger == 0 {
		receivers, err = n.startListeners(tool)
		if err != nil {
			return result{}, err
		}
	}
	before, err := sample(n.lan.Server)
	if err != nil {
		return result{}, err
	}
	start := time.Now()
	server, err := n.startServer(tool)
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
				receivers[i], finishes[i].err = n.startReceiver(tool, i)
				if finishes[i].err != nil {
					return
				}
			}
			finishes[i] = tool.await(receivers[i], began, time.Until(start.Add(c.timeout)))
		})
	}
	waiting.Wait()
	after, err := sample(n.lan.Server)
	if err != nil {
		return result{}, err
	}
	c.loss, err = n.worstLoss(c)
	if err != nil {
		return result{}, err
	}
	r := result{
		Course: c.name, Tool: tool.name, Copies: c.timed(),
		Wire:     float64(after.sentBytes-before.sentBytes) / float64(c.size),
		Feedback: after.receivedPackets - before.receivedPackets,
		CPU:      after.busySeconds - before.busySeconds,
	}
	if tool.name != cfdp {
		time.Sleep(300 * time.Millisecond) // a peer may report before it closes the file
	} else if c.slowMbit > 0 {
		own := c.limit(c.slowMbit)
		slow := tool.await(receivers[c.timed()], start, time.Duration(3*own)*time.Second)
		r.Copies++
		if slow.err == nil && identical(source, n.copyPath(c.timed())) {
			r.Intact++
			value := fmt.Sprintf("%.2f s, %.3f times its own link's time", slow.seconds, slow.seconds/own)
			r.Figures = []figure{{"slow receiver", value}}
		}
	}
	for i, f := range finishes {
		r.Seconds = max(r.Seconds, f.seconds)
		if f.err == nil && identical(source, n.copyPath(i)) {
			r.Intact++
		}
	}
	if r.complete() {
		r.Efficiency = c.limit(c.mbit) / r.Seconds
	}
	failed := slices.IndexFunc(finishes, func(f finish) bool { return f.err != nil })
	if failed >= 0 && tool.name == cfdp {
		fmt.Fprintf(os.Stderr, "%v\n%s\n%s\n", finishes[failed].err, server, server.Stderr())
	}
	r.serverMemory = server.PeakRSS()
	if receivers[0] != nil {
		r.receiverMemory = receivers[0].PeakRSS()
	}
	return r, nil
}

func (tool commands) await(receiver *lab.Process, began time.Time, timeout time.Duration) finish {
	if tool.doneText == "" {
		_, err := receiver.Wait(timeout)
		return finish{time.Since(began).Seconds(), err}
	}
	line, err := receiver.WaitLine(tool.doneText, timeout)
	if err != nil {
		return finish{time.Since(began).Seconds(), errors.Join(errors.New("a receiver did not finish"), err)}
	}
	return finish{seconds: line.At.Sub(began).Seconds()}
}
