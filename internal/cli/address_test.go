package cli

import "testing"

func TestNetworks(t *testing.T) {
	for text, want := range map[string]string{
		"10.1.2.3": "10.1.2.3/32", "10.1.2.3/8, fd00::1": "10.0.0.0/8 fd00::1/128", "::ffff:10.1.2.3": "10.1.2.3/32",
		"": "", "lab": "", "10.0.0.0/33": "",
	} {
		var n Networks
		if err := n.Set(text); n.String() != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %q, %v", text, n, err)
		}
	}
}
