package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"time"
)

const (
	namespaceFolder = "/run/netns"
	// insideVariable names a network namespace that is known to be the lab's.
	insideVariable = "LAB_NAMESPACE"
	carrierTimeout = 30 * time.Second
)

// namespace is the name of a network namespace, as "ip netns" knows it.
type namespace string

func (n namespace) path() string { return namespaceFolder + "/" + string(n) }

func (n namespace) do(work func() error) error { return inNamespace(n.path(), work) }

func (n namespace) run(input, tool string, args ...string) error {
	return n.do(func() error {
		_, err := runTool(input, tool, args...)
		return err
	})
}

// tune writes files under /proc/sys/net, passing over those of modules that are not loaded.
func (n namespace) tune(settings map[string]string) error {
	return n.do(func() error {
		for name, value := range settings {
			err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	})
}

// awaitCarrier waits until the interfaces pass packets, which can be a second after "ip link set up".
func (n namespace) awaitCarrier(names ...string) error {
	return n.do(func() error {
		for deadline := time.Now().Add(carrierTimeout); ; time.Sleep(5 * time.Millisecond) {
			interfaces, err := net.Interfaces()
			if err != nil {
				return err
			}
			waiting := slices.IndexFunc(interfaces, func(i net.Interface) bool {
				return i.Flags&net.FlagRunning == 0 && slices.Contains(names, i.Name)
			})
			if waiting < 0 {
				return nil
			}
			if time.Now().After(deadline) {
				return fmt.Errorf("%s in %s has no carrier after %v", interfaces[waiting].Name, n, carrierTimeout)
			}
		}
	})
}
