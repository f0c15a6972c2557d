package receiver

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestUnicastBeginsTwoUnansweredReportsAfterTheCookie(t *testing.T) {
	var u unicastFallback
	expect(t, "on without a cookie", u.switchOn(9), false)
	u.takeCookie(7, 3)
	expect(t, "on after one", u.switchOn(4), false)
	expect(t, "the request", u.request(4), wire.Direct{Wanted: true})
	expect(t, "on after two", u.switchOn(5), true)
	expect(t, "the request then", u.request(0), wire.Direct{Wanted: true, Cookie: 7})
}

func TestPollsWithoutBlocksCallForEverSmallerPieces(t *testing.T) {
	var starved, fed unicastFallback
	fed.noteFullBlock()
	for i, size := range []int{0, 1100, 1100, 480, 480, 480} {
		now, poll := epoch.Add(time.Duration(i)*(starvedAfter+1)), &wire.Poll{Packets: uint32(i) * starvedPackets}
		starved.notePoll(now, poll)
		fed.notePoll(now, poll)
		expect(t, "the piece", starved.request(0).MaxPiece, size)
	}
	expect(t, "the request where a block has come", fed.request(0), wire.Direct{})
}

func TestALostPieceLosesOnlyItsBlock(t *testing.T) {
	var j pieceJoiner
	piece := func(symbol, offset int) *wire.Block {
		data := []byte("abcdef")[offset:][:2]
		return j.join(&wire.Piece{Block: wire.Block{Symbol: symbol, Data: data}, Offset: offset, Length: 6})
	}
	early := []*wire.Block{piece(1, 0), piece(1, 4), piece(2, 0), piece(2, 2)}
	expect(t, "blocks before the last piece", early, make([]*wire.Block, 4))
	expect(t, "the block", piece(2, 4), &wire.Block{Symbol: 2, Data: []byte("abcdef")})
}
