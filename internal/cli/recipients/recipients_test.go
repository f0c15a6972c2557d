package recipients

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/coherentcast/cfdp/internal/cli/textfile"
)

func TestListsAreReadAsPeopleTypeThem(t *testing.T) {
	for list, want := range map[string]string{
		"pc1,pc2": "pc1 pc2", " PC1 , pc2 ;; pc3\tpc4,": "pc1 pc2 pc3 pc4", "pc1，pc2、pc3": "pc1 pc2 pc3",
		`"pc1", 'pc2', “pc3”`: "pc1 pc2 pc3", "\u00a0pc1\u200b": "pc1", "pc1 # by the door\r\n#pc2\r\npc3": "pc1 pc3",
		`\\PC1 pc2.example.org.`: "pc1 pc2.example.org", "büro_1 101": "büro_1 101", " , ": "",
		"192.000.002.010": "192.0.2.10",
		"[2001:DB8:0::1] fe80::1%eth0 ::ffff:192.0.2.1": "2001:db8::1 fe80::1 192.0.2.1",
	} {
		if got, err := FromList(list); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%q: got %q, %v; want %s", list, got, err, want)
		}
	}
}

func TestWhatIsNotOneMachineIsRefusedByName(t *testing.T) {
	for _, word := range []string{
		"pc*", "pc[1-9]", "pc{1..9}", "pc1..pc9", "pc1–pc9", "•", "```", "pc1:6121", "ann@pc1", "(spare)", "-",
		"--expect", "http://pc1",
		"192.0.2.0/24", "192.0.2.1-20", "192.0.2", "192.0.2.256", "192.0.2.1:6121", "239.255.12.35", "0.0.0.0",
		"00:11:22:33:44:55",
	} {
		if got, err := FromList("pc0, " + word); err == nil || !strings.Contains(err.Error(), `"`+word+`"`) {
			t.Errorf("%q: got %q, %v", word, got, err)
		}
	}
}

// savedForms returns a text as editors and spreadsheets save it.
func savedForms(text string) map[string][]byte {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+windows)))
	return map[string][]byte{
		"plain": []byte(text), "unended": []byte(strings.TrimSuffix(text, "\n")),
		"BOM and CRLF": []byte("\ufeff" + windows),
		"CR":           []byte(strings.ReplaceAll(text, "\n", "\r")), "UTF-16": wide,
	}
}

func TestFilesAreReadAsPeopleSaveThem(t *testing.T) {
	for _, c := range []struct{ text, column, want string }{
		{"# the lab\npc1\n\n  PC2  # by the door\n", "", "pc1 pc2"},
		{"pc1, pc2\npc3 pc4\n", "", "pc1 pc2 pc3 pc4"},
		{"\"pc1\",,\n\"pc2\",,\n,,\n", "", "pc1 pc2"},
		{"pc, pc2\npc3\n", "", "pc pc2 pc3"},
		{"pc1\nworkstation\npc2\n", "", "pc1 workstation pc2"},
		{"alpha\nworkstation\n", "", "alpha workstation"},
		{"Hostname\npc1 # by the door, left\npc2\n", "Hostname", "pc1 pc2"},
		{"Host,Room\npc1,12\n,\n#pc9,12\npc2,14,,\nHost,Room\npc3\n", "Host", "pc1 pc2 pc3"},
		{"Raum;Rechner;Preis\n12;PC1;1,5\n14;PC2;2,5\n", "Rechner", "pc1 pc2"},
		{"Name, Vorname;Rechner\nLee, Ann;pc1\nRoy, Bo;pc2\n", "Rechner", "pc1 pc2"},
		{"Owner\tComputer Name\tRoom\nAnn Lee\tpc1\t12\n\tpc2\t\n", "Computer Name", "pc1 pc2"},
		{" Owner , Host \n Ann , pc1 \n Bo, \"pc2\"\n", "Host", "pc1 pc2"},
		{
			"\"Owner\",\"Host\",\"Note\"\n\"Lee, Ann\",\"pc1\",\"two\nlines, \"\"quoted\"\"\"\nBo,pc2,24\" screen\n",
			"Host", "pc1 pc2",
		},
		{"sep=;\nMachines of room 12;\n;\nHost;Owner\npc1;Ann\npc2;Bo\n", "Host", "pc1 pc2"},
		{"Inventory\nHost,Owner\npc1,Ann\n", "Host", "pc1"},
		{"#TYPE ADComputer\n\"Name\",\"DNSHostName\"\n\"PC1\",\"pc1.example.org\"\n", "DNSHostName", "pc1.example.org"},
		{"\nName\n----\nPC1 \nPC2 \n\n", "Name", "pc1 pc2"},
		{"| Host | Room |\n|:-----|------|\n| pc1 | 12 |\n", "Host", "pc1"},
		{"#,Name,IPv4\n1,Ann,192.0.2.1\n2,Bo,192.000.002.010\n", "IPv4", "192.0.2.1 192.0.2.10"},
		{"Host,IP address\npc1,192.0.2.1\n,192.0.2.2\n", "Host", "pc1 192.0.2.2"},
		{"Owner,Host\n#N/A,pc1\nBo,pc2\n", "Host", "pc1 pc2"},
		{"Computers,\n,\nName,Room\npc1,12\n", "Name", "pc1"},
		{"Computers\nHostname\npc1\n", "Hostname", "pc1"},
		{"host\nalpha\nworkstation\ngamma\n", "host", "alpha workstation gamma"},
		{"Host,Room\n", "Host", ""},
	} {
		for form, data := range savedForms(c.text) {
			path := filepath.Join(t.TempDir(), "list")
			if err := os.WriteFile(path, data, 0o600); err != nil {
				t.Fatal(err)
			}
			text, err := textfile.ReadExport(path, 1<<20)
			if err != nil {
				t.Fatal(err)
			}
			got, column, err := FromFile(text)
			if err != nil || strings.Join(got, " ") != c.want || column != c.column {
				t.Errorf("%q, %s: got %q from %q, %v", c.text, form, got, column, err)
				break
			}
		}
	}
}

func TestAFileThatIsUncertainIsRefusedWithTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"pc1\npc*\n":                                     `line 2: "pc*" is not a host name`,
		"pc1,12\npc2,14\n":                               `line 1: "pc1,12" is more than machines`,
		"pc1;Ann Lee\n":                                  "has a cell of several words",
		"pc1,Ann\npc2,Bo\n":                              "put a line of headings above",
		"Asset,Owner\npc1,Ann\n":                         "put a line of headings above",
		"Host,Win11\npc1,yes\npc2,no\n":                  "looks like a table",
		"Our lab\nHost,Name\npc1,Ann\n,Bo\n":             `line 4: it has nothing under "Host"`,
		"Host,Room\npc1,12\n#REF!,14\n":                  `line 3: it has nothing under "Host"`,
		"Host,Room\npc1 (spare),12\n":                    `line 2: "pc1 (spare)" is not a host name`,
		"Host,Note\npc1,\"old\npc2,new\npc3,new\n":       "line 2: a quote is not closed",
		"Host,Note\npc1,\"old\" one\npc2,\"new\"\n":      "line 2: a quote is not closed",
		"Host,Screen\npc1,\"15 inch\npc2,ok\npc3,17\"\n": `the row of "pc2" is inside a quoted cell`,
		"Hosts:\npc1, pc2, pc3\n":                        "line 2: it has more cells than there are headings",
		"Owner,Host\nLee, Ann,pc1\n":                     "line 2: it has more cells than there are headings",
		"Seat,Host\n1,pc1\n#2,pc2\n":                     `line 3: "#2" may be a number or start a comment`,
		"alpha\nbeta\nworkstation\ngamma\n":              `line 1: "alpha" may be a machine or a title`,
		"Lab3\nHost,Owner\npc1,Ann\n":                    `line 1: "Lab3" may be a machine or a title`,
	} {
		if got, _, err := FromFile(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %s", text, got, err, want)
		}
	}
}

// checkReadsBack matters because a submitted job's list is read again by the queue.
func checkReadsBack(t *testing.T, hosts []string, err error) {
	t.Helper()
	if err != nil && hosts != nil {
		t.Fatalf("got %q with %v", hosts, err)
	}
	if again, err := FromList(strings.Join(hosts, ",")); err != nil || !slices.Equal(again, hosts) {
		t.Fatalf("%q reads back as %q, %v", hosts, again, err)
	}
}

func FuzzFromList(f *testing.F) {
	f.Add("PC1, pc2 # by the door\n\n\u00a0pc1\u200b")
	f.Add(`"\\pc1."; 192.000.002.010 [fe80::1%eth0]`)
	f.Fuzz(func(t *testing.T, list string) {
		hosts, err := FromList(list)
		checkReadsBack(t, hosts, err)
	})
}

func FuzzFromFile(f *testing.F) {
	f.Add("pc1, pc2\npc3,pc4\n")
	f.Add("Our lab\nOwner;Host;IP\n\"Lee;\nAnn\";pc1;\n#x\nBo;;192.0.2.1\n")
	f.Add("Name\n----\npc1\n")
	f.Fuzz(func(t *testing.T, text string) {
		hosts, column, err := FromFile(text)
		checkReadsBack(t, hosts, err)
		if listed, _ := FromList(text); err == nil && column == "" && !slices.Equal(hosts, listed) {
			t.Fatalf("got %q of the list %q", hosts, listed)
		}
	})
}
