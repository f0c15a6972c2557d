package udp

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Rank says how good a card is for multicast: a faster wire is higher, and any wire is above a radio, which sends
// multicast at its lowest rate. Only Linux says; elsewhere cards rank alike.
func Rank(i *Interface) int {
	if !i.HasLink() {
		return -2
	}
	return rankIn("/sys/class/net", i.Name)
}

// RankOf is Rank for an interface's index.
func RankOf(index int) int {
	i, err := net.InterfaceByIndex(index)
	if err != nil {
		return 0
	}
	return Rank(&Interface{Interface: *i})
}

func rankIn(folder, name string) int {
	_, err := os.Stat(filepath.Join(folder, name, "phy80211"))
	if err == nil || strings.HasPrefix(name, "wl") { // a container may not see the folder
		return -1
	}
	text, _ := os.ReadFile(filepath.Join(folder, name, "speed")) // not every card knows it
	megabits, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return max(megabits, 0)
}
