// Package recipients reads lists of machines as people write them, and as spreadsheets export them.
// What it cannot read with certainty it refuses, since a push to the wrong machines cannot be taken back.
package recipients

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// FromList reads names and addresses with commas, semicolons or spaces between. A # starts a comment.
func FromList(list string) (hosts []string, _ error) {
	for line := range strings.Lines(list) {
		for _, word := range words(uncommented(line)) {
			host, err := Host(word)
			if err != nil {
				return nil, err
			}
			if host != "" {
				hosts = append(hosts, host)
			}
		}
	}
	return hosts, nil
}

func uncommented(line string) string {
	line, _, _ = strings.Cut(line, "#")
	return line
}

func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r)
}

func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;，；、", r) || isBlank(r) })
}

// bare takes off the quotes and spaces around a word or a cell.
func bare(word string) string {
	return strings.TrimFunc(word, func(r rune) bool { return isBlank(r) || strings.ContainsRune(`"'“”„‘’«»`, r) })
}

var dottedNumbers = regexp.MustCompile(`^\d+\.\d[\d.-]*$`)

// Host returns a name or an address in the form that its machine answers to, or nothing for an empty word.
func Host(word string) (string, error) {
	host := strings.ToLower(bare(word))
	if address, ok := parseAddress(host); ok {
		if address.IsMulticast() || address.IsUnspecified() {
			return "", fmt.Errorf("%q is not the address of one machine; list each", word)
		}
		return address.String(), nil
	}
	host = strings.TrimRight(strings.TrimPrefix(host, `\\`), ".") // as Windows and DNS write them
	// Punctuation beyond ASCII is a word processor's dashes and bullets.
	odd := func(r rune) bool {
		return strings.ContainsRune(`/\:@*?[]{}()<>=|"!$%&+#,;^~`+"`", r) || isBlank(r) || !unicode.IsPrint(r) ||
			r > unicode.MaxASCII && unicode.In(r, unicode.Punct, unicode.Symbol)
	}
	if strings.ContainsFunc(host, odd) || host != bare(host) || strings.HasPrefix(host, "-") ||
		strings.Contains(host, "..") || dottedNumbers.MatchString(host) {
		return "", fmt.Errorf("%.80q is not a host name or an address; "+
			"list each machine, with no range, pattern, port or remark", word)
	}
	return host, nil
}

// parseAddress reads the parts of an IPv4 address as decimal, also where zeros have been put in to sort them.
func parseAddress(text string) (_ netip.Addr, ok bool) {
	if parts := strings.Split(strings.TrimRight(text, "."), "."); len(parts) == 4 {
		var bytes [4]byte
		for i, part := range parts {
			n, err := strconv.ParseUint(part, 10, 8)
			if err != nil {
				break
			}
			bytes[i] = byte(n)
			if i == 3 {
				return netip.AddrFrom4(bytes), true
			}
		}
	}
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	return address.Unmap().WithZone(""), err == nil
}
