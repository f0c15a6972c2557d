package main

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// network is a course's LAN, with room in memory for the copies.
type network struct {
	lan    *lab.LAN
	folder string
}

func (b *bench) newNetwork(c course) (*network, error) {
	folder, err := os.MkdirTemp(b.scratch, "copies")
	if err != nil {
		return nil, err
	}
	lan, err := lab.New(lab.Options{Receivers: c.receivers, Offload: c.offload, Delay: c.delay})
	if err != nil {
		return nil, err
	}
	n := &network{lan, folder}
	if err := n.shape(c); err != nil {
		n.close()
		return nil, err
	}
	return n, nil
}

func (n *network) shape(c course) error {
	var failures []error
	switch {
	case c.capAtPorts:
		failures = append(failures, n.lan.Server.Cap(1000*lab.Mbit))
	case c.mbit > 0:
		failures = append(failures, n.lan.Server.Cap(c.mbit*lab.Mbit))
	}
	if c.oneWay {
		failures = append(failures, n.lan.Server.Drop("meta protocol { ip, ip6, arp }"))
	}
	for i, host := range n.lan.Receivers {
		failures = append(failures, host.Lose(c.loss, "ip daddr 224.0.0.0/4"))
		switch {
		case i >= c.timed():
			failures = append(failures, host.CapPort(c.slowMbit*lab.Mbit))
		case c.capAtPorts:
			failures = append(failures, host.CapPort(c.mbit*lab.Mbit))
		}
	}
	return errors.Join(failures...)
}

func (n *network) close() {
	_ = n.lan.Close() // whatever is left ends with the process's namespaces
	remove(n.folder)
}

func (n *network) copyPath(index int) string {
	return filepath.Join(n.folder, n.lan.Receivers[index].Name, fileName)
}

func (n *network) startReceiver(tool commands, index int) (*lab.Process, error) {
	folder := filepath.Dir(n.copyPath(index))
	if err := os.Mkdir(folder, 0o700); err != nil {
		return nil, err
	}
	command := tool.receive(index, folder)
	return n.lan.Receivers[index].Start(command[0], command[1:]...)
}

// startListeners starts every receiver, and gives them time to join the group.
func (n *network) startListeners(tool commands) ([]*lab.Process, error) {
	listeners := make([]*lab.Process, len(n.lan.Receivers))
	for i := range listeners {
		var err error
		listeners[i], err = n.startReceiver(tool, i)
		if err != nil {
			return nil, err
		}
	}
	time.Sleep(time.Second + time.Duration(len(listeners))*10*time.Millisecond)
	return listeners, nil
}

func (n *network) startServer(tool commands) (*lab.Process, error) {
	// The server's database belongs in memory too, or a slow disk would be measured.
	cmd := n.lan.Server.Command(tool.send[0], tool.send[1:]...)
	cmd.Env = append(cmd.Env, "HOME="+n.folder)
	return n.lan.Server.StartCommand(cmd)
}
