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
	if c.bothWays {
		failures = append(failures, n.lan.Server.Lose(c.loss, ""))
	}
	if c.returnKbit > 0 {
		failures = append(failures, n.lan.Server.CapThinPort(c.returnKbit*1000))
	}
	for i, host := range n.lan.Receivers {
		failures = append(failures, addLoss(c, host))
		switch {
		case c.multicastMbit > 0:
			failures = append(failures, host.CapMulticast(c.multicastMbit*lab.Mbit))
		case i >= c.timed():
			failures = append(failures, host.CapPort(c.slowMbit*lab.Mbit))
		case c.capAtPorts:
			failures = append(failures, host.CapPort(c.mbit*lab.Mbit))
		}
	}
	return errors.Join(failures...)
}

func addLoss(c course, host *lab.Host) error {
	switch {
	case c.outage > 0:
		return host.Fade(c.loss, c.outage, float64(c.mbit*lab.Mbit)/8/frameBytes)
	case c.bothWays:
		return host.Lose(c.loss, "")
	}
	return host.Lose(c.loss, "ip daddr 224.0.0.0/4")
}

// worstLoss is the percentage that sets a run's limit. Outages are few, so what each receiver lost is counted.
func (n *network) worstLoss(c course) (worst float64, _ error) {
	if c.outage == 0 {
		return c.loss, nil
	}
	for _, host := range n.lan.Receivers {
		lost, err := host.Faded()
		if err != nil {
			return 0, err
		}
		worst = max(worst, lost)
	}
	return worst, nil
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
