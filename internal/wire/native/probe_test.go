package native

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

func FuzzProbe(f *testing.F) {
	for _, m := range []*wire.Probe{
		{Nonce: 1, ToGroup: true, Padding: 5},
		{Answer: true, Number: 7, BlockSize: 1408, Data: netip.MustParseAddrPort("239.255.12.35:6121")},
		{Answer: true, Data: netip.MustParseAddrPort("[ff15::1235]:6121")},
	} {
		body := appendProbe(nil, m)
		if got, err := new(Codec).decodeMessage(body); err != nil || !reflect.DeepEqual(got, m) {
			f.Fatalf("%+v came back as %+v: %v", m, got, err)
		}
		f.Add(body[2], body[headerLen:])
	}
	f.Fuzz(func(t *testing.T, a uint8, fields []byte) {
		body := append(header{typeProbe, a, 0, 0}.append(nil), fields...)
		m, err := new(Codec).decodeMessage(body)
		if err != nil {
			return
		}
		again := appendMessage(nil, m)
		if same, err := new(Codec).decodeMessage(again); err != nil || !reflect.DeepEqual(m, same) || len(again) > len(body) {
			t.Fatalf("%+v of %d octets came back as %+v of %d: %v", m, len(body), same, len(again), err)
		}
	})
}
