package e2e

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func listedNames(t *testing.T, host *lab.Host) (names []string) {
	t.Helper()
	for _, file := range cfdpcln(t, host, "ls", "--json").succeeds().events("file") {
		names = append(names, file.Name)
	}
	return names
}

func TestListOfManyPages(t *testing.T) {
	const foreign = "講義/Übung №1 عربى.txt"
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, want := lan.Receivers[0], []string{foreign}
	content := writeFile(t, lan.Server, "served/"+foreign, 2*kibibyte)
	for i := range 600 {
		want = append(want, fmt.Sprintf("term-%d/week-%d/handout-%d.pdf", i%3, i%7, i))
		writeFile(t, lan.Server, "served/"+want[len(want)-1], 1)
	}
	// A walk of the folders and a sort of the names put these in different places.
	for _, name := range []string{"term-1.txt", "term-1-notes", "term-10"} {
		want = append(want, name)
		writeFile(t, lan.Server, "served/"+name, 1)
	}
	slices.Sort(want)
	must(t, host.Lose(5, ""))
	serve(t, lan.Server)
	if got := listedNames(t, host); !slices.Equal(got, want) {
		t.Errorf("listed %d names, want %d in order: %q", len(got), len(want), got)
	}
	cfdpcln(t, host, "ls").succeeds().prints(foreign, "2.00 KiB")
	cfdpcln(t, host, "get", foreign).succeeds()
	wantFile(t, host, "Übung №1 عربى.txt", content)
}

func TestOnlyVisibleFilesInsideAreServed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	content := writeFile(t, lan.Server, "served/public", 100)
	for _, name := range []string{"served/.hidden", "served/.private/file", "outside/file"} {
		writeFile(t, lan.Server, name, 100)
	}
	for link, target := range map[string]string{
		"alias": "public", "to-hidden": ".hidden", "to-private": ".private", "to-outside": "../outside/file",
		"to-outside-folder": "../outside", "absolute": at(lan.Server, "outside/file"),
	} {
		must(t, os.Symlink(target, at(lan.Server, "served/"+link)))
	}
	serve(t, lan.Server)
	if got, want := listedNames(t, host), []string{"alias", "public"}; !slices.Equal(got, want) {
		t.Errorf("listed %q, want %q", got, want)
	}
	for _, name := range []string{".hidden", ".private/file", "to-hidden", "to-private/file", "to-outside",
		"to-outside-folder/file", "absolute"} {
		cfdpcln(t, host, "get", name, "--server", lan.Server.IP.String()).failsWith(name, "no such file")
	}
	cfdpcln(t, host, "get", "../outside/file").failsWith("inside a folder")
	cfdpcln(t, host, "get", "alias").succeeds()
	wantFile(t, host, "alias", content)
	wantOnly(t, host, ".", "alias")
}
