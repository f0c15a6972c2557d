package e2e

// Situations that go wrong for the users of other tools.

import (
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestSeveralFilesAllArriveThoughOneIsEmpty(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, contents := lan.Receivers[0], map[string][]byte{}
	for i := range 100 {
		name := fmt.Sprint("piece.", i)
		contents[name] = writeFile(t, lan.Server, name, i*100)
	}
	listener := listen(t, host, "--count", "100")
	start(t, lan.Server, "sh", "-c", `exec "$0" send piece.* --expect 1`, lab.Program(t, "cfdpsrv")).succeeds()
	listener.succeeds()
	for name, content := range contents {
		wantFile(t, host, "inbox/"+name, content)
	}
}

func TestFourOfFiveFinishAndTheFifthIsNamed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 5})
	content := writeFile(t, lan.Server, "a", 100*kibibyte)
	args := []string{"a", "--expect", "5"}
	for i, host := range lan.Receivers {
		args = append(args, "--to", host.IP.String())
		if i < 4 {
			listen(t, host)
		}
	}
	sendUntilTimeout(t, lan.Server, 4, args...).prints("4 of the 5 expected", lan.Receivers[4].IP.String())
	for _, host := range lan.Receivers[:4] {
		wantFile(t, host, "inbox/a", content)
	}
}

func TestThreeFilesAskedForAtOnceAllProgress(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3})
	serve(t, lan.Server, "--rate=16M")
	release := throttle(t, lan.Server)
	// Each is asked for while the larger ones are under way, and must overtake them.
	var gets []command
	var contents [][]byte
	for i, size := range []int{6 * mebibyte, 2 * mebibyte, mebibyte / 4} {
		contents = append(contents, writeFile(t, lan.Server, fmt.Sprint("served/", i), size))
		gets = append(gets, cfdpcln(t, lan.Receivers[i], "get", fmt.Sprint(i)).prints("receiving"))
	}
	release()
	var larger time.Time
	for i, get := range gets {
		done, err := get.succeeds().WaitLine("verified", patience)
		must(t, err)
		if i > 0 && done.At.After(larger) {
			t.Errorf("file %d waited for a larger one", i)
		}
		larger = done.At
		wantFile(t, lan.Receivers[i], fmt.Sprint(i), contents[i])
	}
}

func TestMachinesThatBootApartEachWaitOneTurnOfTwoImages(t *testing.T) {
	testbed.OnlyLong(t)
	const size = 3 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 4})
	images := [][]byte{writeFile(t, lan.Server, "served/0", size), writeFile(t, lan.Server, "served/1", size)}
	serve(t, lan.Server, "--rate=16M")
	var gets []command
	for i, host := range lan.Receivers {
		awaitSent(t, lan.Server, int64(i)*size/3)
		gets = append(gets, cfdpcln(t, host, "get", fmt.Sprint(i%2)).prints("receiving"))
		// It fails unless a quarter more than both images is enough for it.
		must(t, host.Drop(fmt.Sprintf("udp length > 1000 quota over %d bytes", 2*size*5/4)))
	}
	for i, host := range lan.Receivers {
		gets[i].succeeds()
		wantFile(t, host, fmt.Sprint(i%2), images[i%2])
	}
}

func TestLossBothWaysOnALongPathWithNoFlags(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Delay: 250 * time.Millisecond})
	content := writeFile(t, lan.Server, "served/a", 2*mebibyte)
	for _, host := range lan.Hosts() {
		must(t, host.Lose(10, "meta l4proto udp"))
	}
	serve(t, lan.Server)
	wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
}

func TestCutDamagedAndForeignPacketsAreDropped(t *testing.T) {
	lan, content := crashLAN(t, 2)
	host := lan.Receivers[0]
	serve(t, lan.Server, crashRate)
	port := cutAfter(t, lan.Server, crashSize/2)
	get := cfdpcln(t, host, "get", "a").prints("receiving")
	var conn *net.UDPConn
	must(t, lan.Receivers[1].Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", nil)
		return err
	}))
	defer conn.Close()
	block := new(native.Codec).Append(nil, &wire.Block{Ticket: 1, Blocks: 128, Data: content[:1408]})
	for i := range 300 {
		damaged := slices.Clone(block)
		damaged[i] ^= 1
		for _, packet := range [][]byte{block, block[:i], damaged, content[i:][:4*i]} {
			for _, port := range []int{6120, wire.DefaultDataPort} {
				_, err := conn.WriteToUDP(packet, &net.UDPAddr{IP: wire.DefaultGroup.AsSlice(), Port: port})
				must(t, err)
			}
		}
		time.Sleep(time.Millisecond)
	}
	port.reconnect()
	get.succeeds()
	wantFile(t, host, "a", content)
}

func TestOneSlowReceiverHoldsNobodyUp(t *testing.T) {
	quick := sized(3, 9)
	lan := newLAN(t, lab.Options{Receivers: quick + 1})
	content := writeFile(t, lan.Server, "served/a", 3*mebibyte)
	must(t, lan.Receivers[quick].CapPort(lab.Mbit))
	serve(t, lan.Server, "--rate=30M")
	gets := getEverywhere(t, lan, "a")
	for _, get := range gets[:quick] {
		get.succeeds()
	}
	if !gets[quick].Running() {
		t.Error("the others were no sooner done than the slow one")
	}
	must(t, lan.Receivers[quick].CapPort(int64(sized(12, 3))*lab.Mbit))
	wantEverywhere(t, lan, gets, "a", content)
}

func TestRateUnderTenKilobits(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "served/a", 3*1408)
	serve(t, lan.Server, "--rate=9k")
	wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
}
