package udp

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
)

// Linux's reverse-path filter drops an IPv4 packet unless there is a route back to its sender, which a one-way link
// need not have. Other systems lack these files, and so seem to have it off.

// PathFilterAdvice says how to turn the filter off for the interfaces, or is empty if it is off.
func PathFilterAdvice(interfaces []*Interface) string {
	const mostNamed = 4
	var settings []string
	inAll := pathFilterOn("all") // the higher of the two settings counts
	for _, i := range interfaces {
		if i.Flags&net.FlagLoopback == 0 && pathFilterOn(i.Name) {
			// In sysctl's names, a slash stands for the dot of a VLAN's.
			settings = append(settings, "net.ipv4.conf."+strings.ReplaceAll(i.Name, ".", "/")+".rp_filter=0")
		}
	}
	if len(settings) > mostNamed {
		settings = []string{"net.ipv4.conf.INTERFACE.rp_filter=0"}
	}
	if inAll {
		settings = slices.Insert(settings, 0, "net.ipv4.conf.all.rp_filter=0")
	}
	if len(settings) == 0 {
		return ""
	}
	return fmt.Sprintf("add a route to the sender by the interface that hears it, or run 'sysctl -w %s'",
		strings.Join(settings, " "))
}

func pathFilterOn(name string) bool {
	text, err := os.ReadFile("/proc/sys/net/ipv4/conf/" + name + "/rp_filter")
	return err == nil && strings.TrimSpace(string(text)) != "0"
}

// PathFilterDrops is how many packets the filter has dropped on this machine, of any program.
func PathFilterDrops() uint64 {
	text, _ := os.ReadFile("/proc/net/netstat") // then none are known
	return counterIn(string(text), "IPReversePathFilter")
}

// counterIn reads a table in which each line of names is followed by one of values.
func counterIn(table, name string) uint64 {
	at := -1
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if at >= 0 && at < len(fields) {
			count, _ := strconv.ParseUint(fields[at], 10, 64)
			return count
		}
		at = slices.Index(fields, name)
	}
	return 0
}
