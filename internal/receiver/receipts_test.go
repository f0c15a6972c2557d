package receiver

import "testing"

func TestACarouselIsTriedAgainOnceTheDiskMayHaveRoom(t *testing.T) {
	g := newRig()
	g.ticket.Carousel, g.openErr = true, ErrNoRoom
	g.start().openErr = nil
	g.now = epoch.Add(roomRetry - ms)
	g.hear(&g.ticket)
	expect(t, "transfers just after the failure", len(g.receiver.Transfers()), 0)
	g.now = epoch.Add(roomRetry)
	g.hear(&g.ticket)
	g.hearBlocks(0, 20)
	g.checkDelivered(t)
}
