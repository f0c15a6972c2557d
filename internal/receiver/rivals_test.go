package receiver

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// searchHost keeps a search's nonce and its warnings.
type searchHost struct {
	rig
	nonce    uint32
	warnings []string
}

func (h *searchHost) Send(m wire.Message, _ netip.AddrPort) {
	if request, ok := m.(*wire.Request); ok {
		h.nonce = request.Nonce
	}
}

func (h *searchHost) Warn(err error) {
	h.warnings = append(h.warnings, err.Error())
}

func TestASecondServerGivesAWarningUnlessItHasTheSameFile(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*wire.Ticket)
		want   string
	}{
		"the same server":  {func(m *wire.Ticket) { m.Serial = wire.Serial{1} }, ""},
		"the same content": {func(*wire.Ticket) {}, ""},
		"other content":    {func(m *wire.Ticket) { m.Root = wire.Hash{2} }, "different files"},
		"another size":     {func(m *wire.Ticket) { m.Sealed, m.Layout.Size = false, 17 }, "different files"},
		"not yet hashed":   {func(m *wire.Ticket) { m.Sealed = false }, "files that may differ"},
	} {
		t.Run(name, func(t *testing.T) {
			h, codec, now := new(searchHost), new(native.Codec), time.Unix(1, 0)
			r := New(Config{Host: h, Codec: codec, Random: rand.New(rand.NewPCG(1, 2)), Timeout: time.Minute})
			r.Ask(now, Query{Name: "a", Timeout: time.Minute, Done: func([]Offer, error) {}})
			r.Tick(now)
			first := wire.Ticket{
				Number: 1, Answers: h.nonce, Serial: wire.Serial{1}, Name: "a", Sealed: true, Root: wire.Hash{1},
				Layout: wire.Layout{Size: 16, BlockSize: 16, StripeBlocks: 4},
			}
			second := first
			second.Number, second.Serial = 2, wire.Serial{2}
			c.change(&second)
			r.Handle(now, now, netip.MustParseAddrPort("10.0.0.1:1"), codec.Append(nil, &first))
			for range 2 {
				r.Handle(now, now, netip.MustParseAddrPort("10.0.0.2:2"), codec.Append(nil, &second))
			}
			want := ""
			if c.want != "" {
				want = "the servers at 10.0.0.1:1 and 10.0.0.2:2 offer " + c.want +
					" as a; that of 10.0.0.1:1 is taken, so choose with --server"
			}
			if got := strings.Join(h.warnings, "\n"); got != want || len(r.Transfers()) != 1 {
				t.Errorf("%d transfers, and the warnings %q", len(r.Transfers()), got)
			}
		})
	}
}
