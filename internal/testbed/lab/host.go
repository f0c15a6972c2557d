package lab

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Host is one machine of a LAN. It embeds its link to segment 0, which is eth0.
type Host struct {
	*Link
	Name string // srv, r0, r1, ...
	Home string // the HOME and working folder of its programs

	lan         *LAN
	namespace   namespace
	namespaceID string
	number      [2]byte // the host part of its addresses
	links       []*Link
}

func (l *LAN) newHost(name string, high, low byte) *Host {
	host := &Host{
		Name:      name,
		Home:      filepath.Join(l.folder, name),
		lan:       l,
		namespace: l.namespaceFor(name),
		number:    [2]byte{high, low},
	}
	host.Link = host.attach(0)
	return host
}

func (h *Host) attach(segment int) *Link {
	link := &Link{
		Interface: fmt.Sprintf("eth%d", segment),
		IP:        netip.AddrFrom4([4]byte{10, byte(77 + segment), h.number[0], h.number[1]}),
		host:      h,
		segment:   segment,
		port:      fmt.Sprintf("%s-%d", h.Name, segment),
	}
	if h.lan.options.IPv6 {
		link.IPv6 = netip.AddrFrom16([16]byte{0: 0xfd, 1: 0x77, 3: byte(segment), 14: h.number[0], 15: h.number[1]})
	}
	h.links = append(h.links, link)
	return link
}

// Segment returns the host's link to a segment, or nil if it is not on it.
func (h *Host) Segment(segment int) *Link {
	for _, link := range h.links {
		if link.segment == segment {
			return link
		}
	}
	return nil
}

// Loopback returns the host's lo, for [Link.Drop], [Link.Heal] and [Link.Counters].
func (h *Host) Loopback() *Link {
	return &Link{Interface: "lo", IP: netip.AddrFrom4([4]byte{127, 0, 0, 1}), host: h}
}

// Do calls work inside the host's network namespace. A socket opened there stays on the host,
// whoever uses it later. Goroutines that work starts are not inside.
func (h *Host) Do(work func() error) error { return h.namespace.do(work) }

// Command prepares a program to run on the host, without the caller's CFDP_ and XDG_ variables.
// Adjust it and pass it to [Host.StartCommand], or run it yourself.
func (h *Host) Command(program string, args ...string) *exec.Cmd {
	ip, missing := findTool("ip")
	// Unlike a bare setns, ip also gives the program a /sys that shows the host's interfaces.
	cmd := exec.Command(ip, append([]string{"netns", "exec", string(h.namespace), program}, args...)...)
	cmd.Err = missing
	cmd.Dir = h.Home
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "CFDP_") || strings.HasPrefix(variable, "XDG_")
	})
	cmd.Env = append(cmd.Env, "HOME="+h.Home, "PWD="+h.Home, insideVariable+"="+h.namespaceID)
	cmd.SysProcAttr = childAttributes()
	return cmd
}

// Start starts a program on the host. It is killed when the LAN closes.
func (h *Host) Start(program string, args ...string) (*Process, error) {
	return h.StartCommand(h.Command(program, args...))
}

// StartCommand starts what [Host.Command] prepared. Output is captured unless cmd redirects it.
func (h *Host) StartCommand(cmd *exec.Cmd) (*Process, error) {
	if len(cmd.Args) <= wrapperWords || cmd.Args[wrapperWords-1] != string(h.namespace) {
		return nil, fmt.Errorf("%s is not a command for host %s: make it with that host's Command", cmd, h.Name)
	}
	h.lan.mu.Lock()
	defer h.lan.mu.Unlock()
	if h.lan.closed {
		return nil, fmt.Errorf("cannot start a program on %s: the LAN is closed", h.Name)
	}
	process, err := startProcess(h.Name+": "+strings.Join(cmd.Args[wrapperWords:], " "), cmd)
	if err != nil {
		return nil, err
	}
	h.lan.processes = append(h.lan.processes, process)
	return process, nil
}

// wrapperWords is the length of "ip netns exec NAME".
const wrapperWords = 4
