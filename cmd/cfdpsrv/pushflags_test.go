package main

import (
	"slices"
	"strings"
	"testing"
)

func FuzzHostsIn(f *testing.F) {
	f.Add("PC1, pc2 # by the door\n\n\u00a0pc1\u200b")
	f.Fuzz(func(t *testing.T, list string) {
		hosts := hostsIn(list)
		if again := hostsIn(strings.Join(hosts, ",")); !slices.Equal(hosts, again) || strings.ContainsAny(strings.Join(hosts, ""), "#, \n") {
			t.Errorf("got %q, and from those %q", hosts, again)
		}
	})
}
