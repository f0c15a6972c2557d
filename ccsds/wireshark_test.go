package ccsds

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// wiretap passes packets between two entities and keeps them. It loses the second segment of the first file.
// The channel is closed when a Keep Alive has passed.
func wiretap(t *testing.T, g, c *Config) (keepAlive <-chan struct{}, stop func() []lab.Datagram) {
	address := freeAddress()
	g.Peers[0].Address = address
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address))
	check(t, err)
	captured := make(chan []lab.Datagram, 1)
	sawKeepAlive := make(chan struct{})
	noteKeepAlive := sync.OnceFunc(func() { close(sawKeepAlive) })
	other := map[netip.AddrPort]netip.AddrPort{g.Listen: c.Listen, c.Listen: g.Listen}
	go func() {
		var all []lab.Datagram
		buffer := make([]byte, maxPDU)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				break
			}
			all = append(all, lab.Datagram{From: 5111, To: 5111, Data: bytes.Clone(buffer[:n])})
			if len(all) != 3 {
				_, _ = conn.WriteToUDPAddrPort(buffer[:n], other[from]) // a failure stalls the transfer
			}
			_, body, _, _ := new(pdu.Decoder).Decode(buffer[:n])
			if _, ok := body.(*pdu.KeepAlive); ok {
				noteKeepAlive()
			}
		}
		captured <- all
	}()
	return sawKeepAlive, func() []lab.Datagram {
		conn.Close()
		return <-captured
	}
}

// The dissector of Wireshark 4.0 skips short TLVs at a PDU's end, and fails on filestore responses.
// It does so with other implementations' PDUs too, so those fields are left to the vectors.
func TestWiresharkReadsACaptureAsWeMeantIt(t *testing.T) {
	gc, cc := realPair(t, func(_ *Config, s *Settings) { s.Rate = 1e6 })
	keepAlive, stop := wiretap(t, &gc, &cc)
	g, c := start(t, gc), start(t, cc)
	ctx, path := bounded(t), filepath.Join(gc.Dir, "f")
	check(t, os.WriteFile(path, sample, 0o666))
	finish := func(job *Job, err error) Transaction {
		t.Helper()
		check(t, err)
		result, _ := job.Wait(ctx) // the capture says how it went
		check(t, g.Drain(ctx))
		check(t, c.Drain(ctx))
		return result
	}
	put := finish(g.Put(path, PutOptions{Options: Options{Destination: "moved"}})).ID
	get, err := g.Get("moved", GetOptions{Options: Options{Class: 1}})
	finish(get, err)
	_, err = g.List(ctx, "/", Route{})
	check(t, err)
	// A stream that gives nothing cannot get ahead of the Prompt and the cancellation.
	silent, feed := io.Pipe()
	defer feed.Close()
	stalled, err := g.PutStream(silent, PutOptions{Options: Options{
		Destination: "s", Filestore: []FilestoreRequest{{RenameFile, "before", "after"}},
	}})
	check(t, err)
	check(t, g.PromptKeepAlive(stalled.ID()))
	select {
	case <-keepAlive:
	case <-ctx.Done():
		t.Fatal("the Prompt was not answered")
	}
	check(t, g.Cancel(stalled.ID()))
	finish(stalled, nil)

	capture := stop()
	wide := pdu.Header{IDWidth: 8, SequenceWidth: 1, CRC: true, Source: 1 << 60, Sequence: 9, Destination: 5}
	withCRC := pdu.Append(nil, wide, eof(sample))
	capture = append(capture, lab.Datagram{From: 5111, To: 5111, Data: withCRC})
	fields := []string{"_ws.malformed", "_ws.expert"}
	for name := range strings.FieldsSeq(`version direction trans_mode srcid transeqnum dstid fdtype offset
		condition_code checksum file_size src_file_name dst_file_name dir_code_ack nak_st_scope segment_requests
		delivery_code file_status action_code first_file_name second_file_name proxy_msg_type directory_name
		listing_resp_code response_req progress crc`) {
		fields = append(fields, "cfdp."+name)
	}
	lines := lab.Dissect(t, capture, fields, "-d", "udp.port==5111,cfdp")
	all := strings.ReplaceAll(strings.Join(lines, "\n")+"\n", "cfdp.", "")
	header := func(id ID, direction int) string {
		return fmt.Sprintf("version=1 direction=%d trans_mode=0 srcid=11 transeqnum=%d dstid=5 ",
			direction, id.Sequence)
	}
	closing := fmt.Sprintf("fdtype=4 condition_code=0 checksum=0x%08x file_size=1500", eof(sample).Checksum)
	missing := slices.DeleteFunc([]string{
		header(put, 0) + "fdtype=7 file_size=1500 src_file_name=f dst_file_name=moved\n",
		header(put, 0) + "offset=1488\n",
		header(put, 1) + "fdtype=8 nak_st_scope=0 segment_requests=000001f0000003e0\n",
		header(put, 0) + closing + "\n",
		header(put, 1) + "fdtype=6 condition_code=0 dir_code_ack=4\n",
		header(put, 1) + "fdtype=5 condition_code=0 delivery_code=0 file_status=2\n",
		header(put, 0) + "fdtype=6 condition_code=0 dir_code_ack=5\n",
		"dstid=5,11 fdtype=7 file_size=0 src_file_name=moved dst_file_name=moved proxy_msg_type=0,4",
		fmt.Sprintf(",%d dstid=11 fdtype=7 file_size=1500 src_file_name=moved dst_file_name=moved proxy_msg_type=10\n",
			get.ID().Sequence),
		"file_status=3 proxy_msg_type=7,10\n",
		"proxy_msg_type=16 directory_name=/\n",
		"proxy_msg_type=17,10 directory_name=/ listing_resp_code=0\n",
		header(stalled.ID(), 0) + "fdtype=9 response_req=1\n",
		header(stalled.ID(), 1) + "fdtype=12 progress=0\n",
		header(stalled.ID(), 0) + "fdtype=4 condition_code=15 ",
		"action_code=2 first_file_name=before second_file_name=after\n",
		fmt.Sprintf("srcid=%d transeqnum=9 dstid=5 %s crc=0x%x\n", 1<<60, closing, withCRC[len(withCRC)-2:]),
	}, func(want string) bool { return strings.Contains(all, want) })
	if len(missing) > 0 || strings.Contains(all, "_ws.") {
		t.Errorf("Wireshark read:\n%s\nand not:\n%s", all, strings.Join(missing, "\n"))
	}
}
