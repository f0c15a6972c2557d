package compat

// A partial file and its record. Of four stripes it has two whole, and half of the third with some displaced parity.

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/server"
)

const (
	// restOfImage has not one block more than the partial file lacks.
	restOfImage  = site + "tapes/rest-of-image.txt"
	unfinished   = 2
	storedParity = 10
)

func listenSilently(t *testing.T, timeout time.Duration) listener {
	return listen(t, client.Config{Name: "laptop", Timeout: timeout}, client.ListenOptions{Count: 1, Silent: true})
}

func makePartialFile(t *testing.T) {
	var heard, rest tape
	for _, packet := range recordPush(t, server.Config{}, "image.bin", 0.2) {
		message, err := new(native.Codec).Decode(packet)
		must(t, err)
		if _, closing := message.(*wire.Refusal); closing {
			break
		}
		b, isBlock := message.(*wire.Block)
		if !isBlock {
			heard, rest = append(heard, packet), append(rest, packet)
			continue
		}
		switch parity := b.Symbol - b.Blocks; {
		case b.Stripe < unfinished,
			b.Stripe == unfinished && (b.Symbol < b.Blocks/2 || parity >= 0 && parity < storedParity):
			heard = append(heard, packet)
		case parity < 0 && (b.Stripe > unfinished || b.Symbol >= b.Blocks/2+storedParity):
			rest = append(rest, packet)
		}
	}
	rest.save(t, restOfImage)
	laptop := listenSilently(t, 2*time.Second)
	heard.play(t)
	if err := <-laptop.ended; !errors.Is(err, client.ErrStalled) {
		t.Fatalf("the listener ended with %v", err)
	}
}

func wantOnlyTheImage(t *testing.T) {
	t.Helper()
	wantArrived(t, "laptop", "image.bin")
	if left, err := os.ReadDir(site + "laptop"); err != nil || len(left) != 1 {
		t.Errorf("the folder has %v, %v", left, err)
	}
}

// A silent listener cannot ask for hashes, so all that it knows of the partial file is from the record.
func TestPartialFileNeedsOnlyTheBlocksThatItsRecordLacks(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		laptop := listenSilently(t, patience)
		loadTape(t, restOfImage).play(t)
		must(t, <-laptop.ended)
		wantOnlyTheImage(t)
	})
}

func TestThoseBlocksAreTooFewWithoutTheRecord(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		records, err := filepath.Glob(site + "laptop/.*.cfdp-record")
		if err != nil || len(records) != 1 {
			t.Fatalf("the records are %q, %v", records, err)
		}
		must(t, os.Remove(records[0]))
		laptop := listenSilently(t, time.Second)
		loadTape(t, restOfImage).play(t)
		if err := <-laptop.ended; !errors.Is(err, client.ErrStalled) {
			t.Errorf("the listener ended with %v", err)
		}
	})
}

func TestPartialFileSparesHalfOfAGetUnderANewTicket(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		write(t, site+"served/image.bin", contentOf("image.bin"))
		s := startServer(t, server.Config{Dir: site + "served", State: store.Memory})
		config := client.Config{Interface: loopback, Timeout: patience}
		_, err := client.Get(bounded(t), config, "image.bin", site+"laptop/")
		must(t, err)
		wantOnlyTheImage(t)
		if all := s.Transfers(); len(all) != 1 || all[0].Passed > all[0].Size*6/10 {
			t.Errorf("the server sent %+v", all)
		}
	})
}
