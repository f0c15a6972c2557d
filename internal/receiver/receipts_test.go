package receiver

import "testing"

func TestACarouselIsTriedAgainOnceTheDiskMayHaveRoom(t *testing.T) {
	g := newRig()
	g.ticket.Carousel, g.openErr = true, ErrNoRoom
	g.start().openErr = nil
	g.now = epoch.Add(roomRetry - ms)
	g.hear(&g.ticket)
	expect(t, "transfers just after the failure", len(g.receiver.Transfers()), 0)
	g.now, g.worker, g.err = epoch.Add(roomRetry), Worker{}, nil // the rig is the same sink again
	g.hear(&g.ticket)
	g.hearBlocks(0, 20)
	g.checkDelivered(t)
}
