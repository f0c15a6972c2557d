package tree

import (
	"bytes"
	"testing"
)

func TestWhatFollowsTheLastEntryIsIgnored(t *testing.T) {
	head, _ := (&Manifest{Entries: []Entry{{Type: File, Path: "f", Size: 2}}}).encode()
	head = append(head, "from a later release"...)
	m, err := ReadManifest(bytes.NewReader(head), int64(len(head)), int64(len(head))+2)
	if err != nil || len(m.Entries) != 1 || m.Entries[0].Offset != int64(len(head)) {
		t.Errorf("got %+v, %v", m, err)
	}
}
