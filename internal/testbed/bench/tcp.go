package main

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	headStart  = 2 * time.Second
	settling   = time.Second
	measuring  = 8 * time.Second
	tcpPayload = 1448 // of a full frame, with timestamps
)

// shareWithTCP shows how cfdp and a bulk TCP flow divide one switch port.
func (b *bench) shareWithTCP() ([]figure, error) {
	// The file outlasts the measuring even if cfdp takes the whole port.
	c := course{receivers: 1, size: 96 * mebibyte, mbit: 50, capAtPorts: true}
	source, err := b.newSource(c.size)
	if err != nil {
		return nil, err
	}
	defer remove(source)
	figures := []figure{{Name: "TCP starts 2 s before cfdp"}, {Name: "TCP starts 2 s after cfdp"}}
	for i := range figures {
		figures[i].Value, err = b.contend(c, source, i == 0)
		if err != nil {
			return nil, err
		}
	}
	return figures, nil
}

func (b *bench) contend(c course, source string, tcpFirst bool) (string, error) {
	n, err := b.newNetwork(c)
	if err != nil {
		return "", err
	}
	defer n.close()
	receiver := n.lan.Receivers[0]
	flow, err := openFlow(n.lan.Server, receiver)
	if err != nil {
		return "", err
	}
	defer flow.close()
	tool := b.cfdpCommands(c, source)
	if _, err := n.startListeners(tool); err != nil {
		return "", err
	}
	if tcpFirst {
		flow.start()
		time.Sleep(headStart)
	}
	server, err := n.startServer(tool)
	if err != nil {
		return "", err
	}
	if !tcpFirst {
		time.Sleep(headStart)
		flow.start()
	}
	time.Sleep(settling)
	before, err := sample(receiver)
	if err != nil {
		return "", err
	}
	flow.received.Store(0)
	time.Sleep(measuring)
	after, err := sample(receiver)
	if err != nil {
		return "", err
	}
	tcpBytes := flow.received.Load() * frameBytes / tcpPayload
	if !server.Running() {
		return "", fmt.Errorf("the server ended early: %s", server.Stderr())
	}
	elapsed, port := after.at.Sub(before.at), c.mbit*lab.Mbit
	return fmt.Sprintf("TCP (%s) has %.2f of the port, cfdp %.2f", flow.algorithm,
		share(tcpBytes, elapsed, port), share(after.receivedBytes-before.receivedBytes-tcpBytes, elapsed, port)), nil
}
