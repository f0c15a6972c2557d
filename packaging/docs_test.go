package packaging

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The guides stay short enough to read through. Details go in docs/reference.
const (
	mostGuides     = 10
	mostGuideWords = 13_000
)

var (
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T, patterns ...string) (all []string) {
	t.Helper()
	for _, pattern := range patterns {
		paths, err := filepath.Glob(pattern)
		if err != nil || len(paths) == 0 {
			t.Fatalf("nothing matches %s: %v", pattern, err)
		}
		all = append(all, paths...)
	}
	return all
}

func guides(t *testing.T) []string {
	t.Helper()
	return pages(t, "../docs/*.md")
}

func everyPage(t *testing.T) []string {
	t.Helper()
	return pages(t, "../*.md", "../docs/*.md", "../docs/*/*.md", "../packaging/*/*.md")
}

// anchors names a page's headings as GitHub does. A shell comment in a code block is no heading.
func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		name := punctuation.ReplaceAllString(strings.ToLower(match[1]), "")
		names = append(names, strings.ReplaceAll(name, " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range everyPage(t) {
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target, anchor := page, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: %s has no heading #%s", page, target, anchor)
			}
		}
	}
}

func TestReadmeListsEveryPageForUsers(t *testing.T) {
	readme := read(t, "../README.md")
	for _, page := range pages(t, "../docs/*.md", "../docs/reference/*.md", "../docs/spec/*.md") {
		if row := "](" + strings.TrimPrefix(page, "../") + ") |"; !strings.Contains(readme, row) {
			t.Errorf("the README's table lacks %s", page)
		}
	}
}

func TestGuidesAreFewAndShort(t *testing.T) {
	paths, words := guides(t), 0
	for _, page := range paths {
		words += len(strings.Fields(read(t, page)))
	}
	t.Logf("%d guides have %d words", len(paths), words)
	if len(paths) > mostGuides || words > mostGuideWords {
		t.Errorf("want at most %d guides and %d words; move details to docs/reference", mostGuides, mostGuideWords)
	}
}

func forbid(t *testing.T, paths []string, pattern, advice string) {
	t.Helper()
	forbidden := regexp.MustCompile(pattern)
	for _, page := range paths {
		if found := forbidden.FindString(read(t, page)); found != "" {
			t.Errorf("%s says %q; %s", page, found, advice)
		}
	}
}

func TestOnlySpecificationsSayOctets(t *testing.T) {
	isSpecification := func(page string) bool { return strings.HasPrefix(page, "../docs/spec/") }
	forbid(t, slices.DeleteFunc(everyPage(t), isSpecification), `(?i)\boctets?\b`, "say bytes")
}

func TestNoExampleNamesARealDisk(t *testing.T) {
	forbid(t, everyPage(t), `/dev/((s|h|v|xv)d[a-z]|(nvme|mmcblk|loop|md|r?disk)\d)`, "say /dev/SOURCE or /dev/TARGET")
}

func TestGuidesHaveNoTestCommands(t *testing.T) {
	forbid(t, guides(t), `\bgo test\b`, "move that to docs/dev/testing.md")
}
