package main

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// track is a course's LAN, with room in memory for the copies.
type track struct {
	*lab.LAN
	folder string
}

func (b *bench) newTrack(c course) (*track, error) {
	folder, err := os.MkdirTemp(b.scratch, "copies")
	if err != nil {
		return nil, err
	}
	lan, err := lab.New(lab.Options{Receivers: c.receivers, Offload: c.offload, Delay: c.delay})
	if err != nil {
		return nil, err
	}
	t := &track{lan, folder}
	if err := t.shape(c); err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *track) shape(c course) error {
	var failures []error
	switch {
	case c.capAtPorts:
		failures = append(failures, t.Server.Cap(1000*lab.Mbit))
	case c.mbit > 0:
		failures = append(failures, t.Server.Cap(c.mbit*lab.Mbit))
	}
	if c.oneWay {
		failures = append(failures, t.Server.Drop("meta protocol { ip, ip6, arp }"))
	}
	for i, host := range t.Receivers {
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

func (t *track) close() {
	_ = t.Close() // whatever is left ends with the process's namespaces
	remove(t.folder)
}

func (t *track) copyPath(index int) string {
	return filepath.Join(t.folder, t.Receivers[index].Name, fileName)
}

func (t *track) startReceiver(e entrant, index int) (*lab.Process, error) {
	folder := filepath.Dir(t.copyPath(index))
	if err := os.Mkdir(folder, 0o700); err != nil {
		return nil, err
	}
	command := e.receive(index, folder)
	return t.Receivers[index].Start(command[0], command[1:]...)
}

// startListeners starts every receiver, and gives them time to join the group.
func (t *track) startListeners(e entrant) ([]*lab.Process, error) {
	listeners := make([]*lab.Process, len(t.Receivers))
	for i := range listeners {
		var err error
		listeners[i], err = t.startReceiver(e, i)
		if err != nil {
			return nil, err
		}
	}
	time.Sleep(time.Second + time.Duration(len(listeners))*10*time.Millisecond)
	return listeners, nil
}

func (t *track) startServer(e entrant) (*lab.Process, error) {
	// The server's database belongs in memory too, or a slow disk would be measured.
	cmd := t.Server.Command(e.send[0], e.send[1:]...)
	cmd.Env = append(cmd.Env, "HOME="+t.folder)
	return t.Server.StartCommand(cmd)
}
