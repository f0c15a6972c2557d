package compat

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/server"
)

// tape is packets of a one-way push. A ticket follows from its file's inode, so only a tape can bring one back.
type tape [][]byte

var dataGroup = &net.UDPAddr{IP: net.IPv4(239, 255, 12, 35), Port: 6121}

func recordPush(t *testing.T, config server.Config, name string, parity float64) (packets tape) {
	t.Helper()
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	conn, err := net.ListenMulticastUDP("udp4", lo, dataGroup)
	must(t, err)
	defer conn.Close()
	config.State, config.Rate = store.Memory, 1e6
	s := startServer(t, config)
	defer s.Close()
	push, err := s.Push(write(t, t.TempDir()+"/"+name, contentOf(name)),
		server.PushOptions{OneWay: true, Parity: parity})
	must(t, err)
	ended := make(chan error, 1)
	ctx := bounded(t)
	go func() {
		_, err := push.Wait(ctx)
		ended <- err
	}()
	for buffer := make([]byte, 1<<16); len(packets) < 10_000; {
		over := len(ended) > 0 // before that, a silence only means that the machine is busy
		must(t, conn.SetReadDeadline(time.Now().Add(time.Second)))
		n, err := conn.Read(buffer)
		if err == nil {
			packets = append(packets, bytes.Clone(buffer[:n]))
		} else if over {
			break
		}
	}
	must(t, <-ended)
	return packets
}

func (packets tape) play(t *testing.T) {
	t.Helper()
	conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.ParseIP(loopback)}, dataGroup)
	must(t, err)
	defer conn.Close()
	for _, packet := range packets {
		_, err := conn.Write(packet)
		must(t, err)
		time.Sleep(time.Millisecond) // a socket's buffer may be small
	}
}

// save writes a line of hex for each packet.
func (packets tape) save(t *testing.T, path string) {
	t.Helper()
	var text []byte
	for _, packet := range packets {
		text = fmt.Appendf(text, "%x\n", packet)
	}
	write(t, path, text)
}

func loadTape(t *testing.T, path string) (packets tape) {
	t.Helper()
	for line := range strings.FieldsSeq(read(t, path)) {
		packet, err := hex.DecodeString(line)
		must(t, err)
		packets = append(packets, packet)
	}
	return packets
}
