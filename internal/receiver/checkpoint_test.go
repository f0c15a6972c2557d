package receiver

import "testing"

func TestARecordIsSavedWhenItIsDueAndSomethingIsNew(t *testing.T) {
	g := resumed(nil, nil)
	g.hearBlocks(4, 10)
	const due = saveEvery + savePerStripe
	g.tickAt(due - 1)
	expect(t, "the record just before", g.record, nil)
	g.tickAt(due)
	whole, stripes := decodeRecord(g.record, &g.ticket)
	expectRuns(t, "whole chunks", whole, 1, 2)
	if len(stripes) != 1 || stripes[0].want() != want(2, 2, 3) {
		t.Errorf("unfinished stripes: %+v", stripes)
	}
	expect(t, "what the record names", g.disk[64:160], g.content[64:160])
	g.record = nil
	g.tickAt(2 * due)
	expect(t, "the record with nothing new", g.record, nil)
}

func TestAStripeInMemoryIsNotRecordedAndAPipeHasNoRecord(t *testing.T) {
	file, pipe := newRig(), newRig()
	pipe.opened.Window = 5 * 64
	file.start().hearBlocks(0, 6)
	pipe.start().hearBlocks(0, 6)
	whole, stripes := decodeRecord(file.transfer().checkpoint.record(false), &file.ticket)
	expectRuns(t, "whole chunks", whole, 0, 1)
	expect(t, "unfinished stripes", stripes, nil)
	expect(t, "the pipe's record", pipe.transfer().checkpoint.record(false), nil)
}
