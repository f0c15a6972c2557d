package recipients

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// This file tells a table from a list, and finds the column that has the machines.

// headings are what such a column is called, without spaces or punctuation, the likeliest kind first.
var headings = [][]string{
	{"host", "hosts", "hostname", "hostnames", "dnshostname", "fqdn", "computername", "machinename", "pcname",
		"devicename", "rechnername", "nomdhôte", "nombredehost"},
	{"ip", "ips", "ipaddress", "ipaddresses", "ipv4", "ipv4address", "ipv6", "ipv6address", "ipadresse", "adresseip"},
	{"computer", "computers", "machine", "machines", "pc", "pcs", "device", "devices", "workstation", "recipient",
		"recipients", "rechner", "ordinateur", "poste", "equipo"},
	{"address", "addresses"},
	{"name", "names"},
}

const (
	// sureKinds are the first of the headings. The others are also words that a machine may be called.
	sureKinds = 2
	// maxTitleLines may stand above the headings.
	maxTitleLines = 10
)

// FromFile reads a list, as FromList does, or a table with headings. For that it also returns the heading that it used.
func FromFile(text string) (hosts []string, column string, err error) {
	lines := slices.Collect(strings.Lines(text))
	for i, line := range lines[:min(len(lines), maxTitleLines)] {
		if t, ok := tableUnder(line); ok && t.standsBetween(lines[:i], lines[i+1:]) {
			err = t.checkTitles(lines[:i])
			if err == nil {
				hosts, err = t.read(strings.Join(lines[i+1:], ""), i+1)
			}
			return hosts, t.heading, err
		}
	}
	hosts, err = fromPlainList(lines)
	return hosts, "", err
}

func hasDigit(word string) bool {
	return strings.ContainsFunc(word, unicode.IsDigit)
}

// looksLikeAMachine is true for "desk01" and for an address, and not for a word or a number.
func looksLikeAMachine(word string) bool {
	host, err := Host(word)
	_, isAddress := parseAddress(host)
	return err == nil && (isAddress || hasDigit(host) && strings.ContainsFunc(host, unicode.IsLetter))
}

// listsMachines is true for a line that cannot be a title, so that no machine is skipped as one.
func listsMachines(line string) bool {
	found := words(uncommented(line))
	return len(found) > 0 && all(found, looksLikeAMachine)
}

type table struct {
	comma   rune
	columns []int // that may name the machine, the likeliest first
	heading string
	kind    int // the heading's place in headings
	width   int
	lone    bool // no other cell of its line is filled
}

// standsBetween tells headings from a machine called "workstation" in a list, and from a title such as "Computers".
func (t table) standsBetween(above, below []string) bool {
	sure := t.kind < sureKinds
	first := slices.IndexFunc(below, func(line string) bool { return len(words(line)) > 0 })
	if first < 0 {
		return sure
	}
	if next, ok := tableUnder(below[first]); ok && t.lone && (!next.lone || !sure && next.kind < sureKinds) {
		return false
	}
	return sure || !t.lone || !slices.ContainsFunc(above, listsMachines)
}

// checkTitles refuses to skip what may be a machine.
func (t table) checkTitles(lines []string) error {
	for i, line := range lines {
		if found, _ := FromList(line); listsMachines(line) || len(found) == 1 && t.lone && t.kind >= sureKinds {
			return fmt.Errorf("line %d: %.80q may be a machine or a title above the heading %q; "+
				"remove a title, or put \"host\" on the first line",
				i+1, strings.TrimSpace(line), t.heading)
		}
	}
	return nil
}

func newReader(text string, comma rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.LazyQuotes, r.FieldsPerRecord, r.TrimLeadingSpace = comma, true, -1, comma != '\t'
	return r
}

// tableUnder returns the table whose headings a line has, if it has any that we know.
func tableUnder(line string) (best table, ok bool) {
	// A heading may hold another separator, as in "Name, first name;Computer".
	for _, comma := range ",;\t|" {
		cells, err := newReader(line, comma).Read()
		if err != nil || isComment(cells[0]) && bare(cells[0]) != "#" {
			continue
		}
		if slices.ContainsFunc(cells, isNumberedMachine) {
			return table{}, false
		}
		if t, found := tableOf(cells, comma); found && (!ok || cmp.Or(t.kind-best.kind, best.width-t.width) < 0) {
			best, ok = t, true
		}
	}
	return best, ok
}

func tableOf(cells []string, comma rune) (t table, ok bool) {
	t = table{comma: comma, width: len(cells), lone: len(slices.DeleteFunc(slices.Clone(cells), isEmpty)) == 1}
	for kind, known := range headings {
		for column, cell := range cells {
			if !slices.Contains(known, lettersOf(cell)) {
				continue
			}
			if t.columns == nil {
				t.kind, t.heading = kind, bare(cell)
			}
			t.columns = append(t.columns, column)
		}
	}
	return t, t.columns != nil
}

func isEmpty(cell string) bool {
	return bare(cell) == ""
}

// failedFormula is what a spreadsheet puts in a cell that it could not work out.
var failedFormula = regexp.MustCompile(`^#(N/A|NV|[A-Z/0]+[!?])$`)

func isComment(cell string) bool {
	return strings.HasPrefix(bare(cell), "#") && !failedFormula.MatchString(bare(cell))
}

// isNumberedMachine tells "pc, pc2" from a line of headings, which may have "IPv4".
func isNumberedMachine(cell string) bool {
	return looksLikeAMachine(cell) && !slices.Contains(slices.Concat(headings...), lettersOf(cell)) &&
		!strings.HasPrefix(lettersOf(cell), "column")
}

func lettersOf(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}

// read takes the rows, which have that many lines above them.
func (t table) read(rows string, above int) (hosts []string, _ error) {
	for r := newReader(rows, t.comma); ; {
		from := r.InputOffset()
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return hosts, nil
		} else if err != nil {
			return nil, fmt.Errorf("below line %d: %w", above, err)
		}
		host, err := t.hostIn(cells)
		err = cmp.Or(t.checkQuotes(rows[from:r.InputOffset()], host), err)
		if err != nil {
			line, _ := r.FieldPos(0)
			return nil, fmt.Errorf("line %d: %w", above+line, err)
		}
		if host != "" {
			hosts = append(hosts, host)
		}
	}
}

// checkQuotes is strict with a row of several lines, since a stray quote makes one cell of the rows below it.
func (t table) checkQuotes(row, host string) error {
	if !strings.Contains(strings.TrimSpace(row), "\n") {
		return nil
	}
	strict := newReader(row, t.comma)
	strict.LazyQuotes = false
	if _, err := strict.Read(); err != nil {
		return errors.New("a quote is not closed at the end of its cell; close it, or remove it")
	}
	for line := range strings.Lines(row) {
		cells := strings.Split(line, string(t.comma))
		if len(cells) == t.width && looksLikeAMachine(cells[t.columns[0]]) &&
			!strings.EqualFold(bare(cells[t.columns[0]]), host) {
			return fmt.Errorf("the row of %.80q is inside a quoted cell; remove the quotes", bare(cells[t.columns[0]]))
		}
	}
	return nil
}

// hostIn returns nothing for a row that is empty, a rule or a comment, or that has the headings again.
func (t table) hostIn(cells []string) (string, error) {
	switch first := bare(cells[0]); {
	case t.columns[0] > 0 && len(first) > 1 && first[0] == '#' && isNumber(first[1:]):
		return "", fmt.Errorf("%.80q may be a number or start a comment; remove the #, or the row", first)
	case isComment(first), strings.Trim(bare(strings.Join(cells, "")), "-=: ") == "":
		return "", nil
	case len(cells) > t.width && !all(cells[t.width:], isEmpty) && !slices.ContainsFunc(cells[:t.width], hasRemark):
		return "", fmt.Errorf("it has more cells than there are headings; "+
			"give each machine a row, and quote a cell that has %q in it", t.comma)
	}
	cell := func(column int) string {
		if column >= len(cells) {
			return ""
		}
		return bare(uncommented(cells[column]))
	}
	if cell(t.columns[0]) == t.heading {
		return "", nil
	}
	for i, column := range t.columns {
		// In another column, only what is plainly a machine will do: "name" may be a pupil's.
		if word := cell(column); word != "" && (i == 0 || looksLikeAMachine(word)) {
			return Host(word)
		}
	}
	return "", fmt.Errorf("it has nothing under %q; fill that in, or remove the row", t.heading)
}

func hasRemark(cell string) bool {
	return uncommented(cell) != cell
}

const addHeadings = `put a line of headings above, with "host" over the machines`

// fromPlainList refuses a table without headings: not all of its cells are machines.
func fromPlainList(lines []string) (hosts []string, _ error) {
	var rows [][]string
	for i, line := range lines {
		found, err := FromList(line)
		if len(found) > 1 && slices.ContainsFunc(found, isNumber) && !all(found, isNumber) {
			err = fmt.Errorf("%.80q is more than machines; if the file is a table, %s",
				strings.TrimSpace(line), addHeadings)
		}
		if err == nil && len(found) > 2 && hasCellOfWords(line) {
			err = fmt.Errorf("%.80q has a cell of several words; if the file is a table, %s",
				strings.TrimSpace(line), addHeadings)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if len(found) > 0 {
			rows, hosts = append(rows, found), append(hosts, found...)
		}
	}
	if hasUnlikeColumns(rows) {
		return nil, fmt.Errorf("it looks like a table, with machines in only some of its columns; %s", addHeadings)
	}
	return hosts, nil
}

func all(words []string, test func(string) bool) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !test(word) })
}

func isNumber(word string) bool {
	return strings.Trim(word, "0123456789") == ""
}

// hasCellOfWords is true for "desk01,Ann Lee", and not for "pc1, pc2 pc3".
func hasCellOfWords(line string) bool {
	cells := strings.FieldsFunc(uncommented(line), func(r rune) bool { return r == ',' || r == ';' || r == '\t' })
	return len(cells) > 1 && slices.ContainsFunc(cells, func(cell string) bool {
		return len(words(cell)) > 1 && !all(words(cell), looksLikeAMachine)
	})
}

// hasUnlikeColumns is true where every row has a machine in one place, and a plain word in another. The first is left
// out of that if there are several, since it may have headings that we do not know.
func hasUnlikeColumns(rows [][]string) bool {
	if len(rows) < 2 || slices.ContainsFunc(rows, func(row []string) bool { return len(row) < 2 }) {
		return false
	}
	if _, known := tableOf(rows[0], ','); known || !slices.ContainsFunc(rows[0], looksLikeAMachine) {
		rows = rows[1:]
	}
	column := func(place int) (cells []string) {
		for _, row := range rows {
			cells = append(cells, row[min(place, len(row)-1)])
		}
		return cells
	}
	machines, others := false, false
	for place := range min(len(rows[0]), maxColumns) {
		machines = machines || all(column(place), looksLikeAMachine)
		others = others || !slices.ContainsFunc(column(place), looksLikeAMachine)
	}
	return machines && others
}

// maxColumns keeps the look at a list of long lines short.
const maxColumns = 32
