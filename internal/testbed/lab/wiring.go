package lab

import (
	"fmt"
	"os"
	"sync"
	"time"
)

// queryResponse is how long hosts get to answer a query. A bridge floods for that long after
// it becomes the querier, so the default of 10 s would outlast most tests.
const queryResponse = 100 * time.Millisecond

// namespaceCreation is a lock, because ip's first use of the namespace folder is not atomic.
var namespaceCreation sync.Mutex

func (l *LAN) wire() error {
	steps := []func() error{l.createNamespaces, l.createDelayLine, l.createSwitch, l.configureHosts, l.awaitLinks}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (l *LAN) createNamespaces() error {
	var commands batch
	for _, name := range l.namespaces() {
		commands.addf("netns add %s", name)
	}
	namespaceCreation.Lock()
	err := commands.run()
	namespaceCreation.Unlock()
	if err != nil {
		return err
	}
	settings := map[string]string{
		// New namespaces inherit these from the machine, and results should not depend on it.
		"ipv4/conf/all/rp_filter":     "0",
		"ipv4/conf/default/rp_filter": "0",
		"ipv4/ip_forward":             "0",
		// A bridge that calls iptables reassembles fragments and costs CPU.
		"bridge/bridge-nf-call-iptables":  "0",
		"bridge/bridge-nf-call-ip6tables": "0",
		// Addresses are usable at once, and the counters free of chatter.
		"ipv6/conf/default/accept_dad":           "0",
		"ipv6/conf/default/router_solicitations": "0",
		"ipv6/conf/default/disable_ipv6":         "1",
	}
	if l.options.IPv6 {
		settings["ipv6/conf/default/disable_ipv6"] = "0"
	}
	for _, name := range l.namespaces() {
		if err := name.tune(settings); err != nil {
			return err
		}
	}
	return nil
}

func (l *LAN) createDelayLine() (err error) {
	if l.options.Delay > 0 {
		l.delayLine, err = newDelayLine(l.Server.Link, l.options.Delay, l.options.MTU)
	}
	return err
}

func (l *LAN) isDelayed(link *Link) bool { return l.delayLine != nil && link == l.Server.Link }

func (l *LAN) createSwitch() error {
	snooping := 1
	if l.options.Snooping == Flood {
		snooping = 0
	}
	var commands batch
	for segment := range 1 + len(l.options.Segments) {
		commands.addf("link add br%d up type bridge mcast_snooping %d mcast_query_response_interval %d",
			segment, snooping, queryResponse/(10*time.Millisecond))
		if l.options.Snooping == SnoopWithQuerier {
			commands.addf("link set br%d type bridge mcast_querier 1", segment)
		}
	}
	// The kernel reports a veth's carrier late if both ends have the same index.
	index := 2 * maxSegments * maxReceivers
	for _, host := range l.Hosts() {
		for _, link := range host.links {
			if l.isDelayed(link) {
				commands.addf("link set %s txqueuelen %d", link.port, tapQueue)
			} else {
				index++
				commands.addf("link add %s index %d type veth peer name %s netns %s",
					link.port, index, link.Interface, host.namespace)
			}
			commands.addf("link set %s mtu %d master br%d up", link.port, l.options.MTU, link.segment)
		}
	}
	return l.switchNS.do(commands.run)
}

func (l *LAN) configureHosts() error {
	for _, host := range l.Hosts() {
		if err := l.configureHost(host); err != nil {
			return fmt.Errorf("host %s: %w", host.Name, err)
		}
	}
	return nil
}

func (l *LAN) configureHost(host *Host) (err error) {
	host.namespaceID, err = namespaceID(host.namespace.path())
	if err != nil {
		return err
	}
	if err := os.Mkdir(host.Home, 0o700); err != nil {
		return err
	}
	var commands batch
	commands.addf("link set lo up")
	for _, link := range host.links {
		if l.isDelayed(link) {
			commands.addf("link set %s txqueuelen %d", link.Interface, tapQueue)
		} else if !l.options.Offload {
			err := host.namespace.run("", "ethtool", "-K", link.Interface, "tx-udp-segmentation", "off", "tso", "off")
			if err != nil {
				return err
			}
		}
		commands.addf("link set %s mtu %d up", link.Interface, l.options.MTU)
		commands.addf("address add %s/16 broadcast + dev %s", link.IP, link.Interface)
		if link.IPv6.IsValid() {
			commands.addf("address add %s/64 dev %s nodad", link.IPv6, link.Interface)
		}
	}
	if !l.options.NoMulticastRoute {
		commands.addf("route add 224.0.0.0/4 dev %s", host.Interface)
	}
	return host.namespace.do(commands.run)
}

func (l *LAN) awaitLinks() error {
	var ports []string
	for _, host := range l.Hosts() {
		var interfaces []string
		for _, link := range host.links {
			ports = append(ports, link.port)
			interfaces = append(interfaces, link.Interface)
		}
		if err := host.namespace.awaitCarrier(interfaces...); err != nil {
			return err
		}
	}
	if l.options.Snooping == SnoopWithQuerier {
		time.Sleep(2 * queryResponse)
	}
	return l.switchNS.awaitCarrier(ports...)
}
