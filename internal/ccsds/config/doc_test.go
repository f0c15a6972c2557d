package config

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/ccsds"
)

func readDoc(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("../../../docs/reference/ccsds-config.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheDocListsExactlyTheOptions(t *testing.T) {
	doc := readDoc(t)
	documented := []string{"args", "services"} // described in prose
	for _, cell := range regexp.MustCompile("(?m)^\\| `[^|]*").FindAllString(doc, -1) {
		documented = append(documented, regexp.MustCompile(`\w+`).FindAllString(cell, -1)...)
	}
	equal(t, slices.Compact(slices.Sorted(slices.Values(documented))),
		slices.Compact(slices.Sorted(slices.Values(everyName))))
	for _, fault := range faults {
		if !strings.Contains(doc, "`"+fault.String()+"`") {
			t.Errorf("the doc lacks %v", fault)
		}
	}
}

func TestTheDocsDefaultsAreThoseOfTheSettings(t *testing.T) {
	checked := 0
	rows := regexp.MustCompile("(?m)^\\| `(\\w+)`[ †]*\\| (\\S+) \\|")
	for _, row := range rows.FindAllStringSubmatch(readDoc(t), -1) {
		if name, value := row[1], row[2]; settingOptions[name] != nil && value != "none" {
			equal(t, *mustParse(t, name+": "+value, "").Config.Settings, ccsds.DefaultSettings())
			checked++
		}
	}
	equal(t, checked, len(settingOptions)-3) // sleepBetweenPdus and the handler maps have no value to write
}

func TestTheDocsExampleLoads(t *testing.T) {
	_, example, _ := strings.Cut(readDoc(t), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	file := mustParse(t, example, "")
	equal(t, len(file.Config.Peers), 2)
	equal(t, file.Warnings, nil)
}
