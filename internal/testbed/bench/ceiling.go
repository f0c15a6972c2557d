package main

import (
	"fmt"
	"slices"
	"time"
)

// ceilingTrial is a rate, and the windows over which it is measured.
type ceilingTrial struct {
	rate          string
	bitsPerSecond int64
	window        time.Duration
	windows       int
}

var ceilingTrials = []ceilingTrial{
	{"5k", 5e3, 20 * time.Second, 1}, // one packet takes over two seconds
	{"1M", 1e6, time.Second, 5},
	{"100M", 1e8, time.Second, 5},
	{"1G", 1e9, time.Second, 5},
}

// ceiling shows how closely the server holds --rate on an uncapped link.
func (b *bench) ceiling() ([]figure, error) {
	var figures []figure
	for _, trial := range ceilingTrials {
		shares, err := b.holdRate(trial)
		if err != nil {
			return nil, fmt.Errorf("--rate %s: %w", trial.rate, err)
		}
		value := fmt.Sprintf("%.3f to %.3f of the ceiling in each of %d seconds",
			slices.Min(shares), slices.Max(shares), len(shares))
		if trial.windows == 1 {
			value = fmt.Sprintf("%.3f of the ceiling, averaged over %v", shares[0], trial.window)
		}
		figures = append(figures, figure{"--rate " + trial.rate, value})
	}
	return figures, nil
}

func (b *bench) holdRate(trial ceilingTrial) ([]float64, error) {
	warmUp := max(2*time.Second, trial.window/4)
	lasting := 2*warmUp + trial.window*time.Duration(trial.windows)
	c := course{receivers: 1, size: int64(lasting.Seconds()) * trial.bitsPerSecond / 8}
	source, err := b.newSource(c.size)
	if err != nil {
		return nil, err
	}
	defer remove(source)
	n, err := b.newNetwork(c)
	if err != nil {
		return nil, err
	}
	defer n.close()
	tool := b.cfdpCommands(c, source)
	tool.send = append(tool.send, "--rate", trial.rate)
	if _, err := n.startListeners(tool); err != nil {
		return nil, err
	}
	server, err := n.startServer(tool)
	if err != nil {
		return nil, err
	}
	time.Sleep(warmUp)
	before, err := sample(n.lan.Server)
	if err != nil {
		return nil, err
	}
	var shares []float64
	for range trial.windows {
		time.Sleep(trial.window)
		after, err := sample(n.lan.Server)
		if err != nil {
			return nil, err
		}
		shares = append(shares, share(after.sentBytes-before.sentBytes, after.at.Sub(before.at), trial.bitsPerSecond))
		before = after
	}
	if !server.Running() {
		return nil, fmt.Errorf("the server ended early: %s", server.Stderr())
	}
	return shares, nil
}
