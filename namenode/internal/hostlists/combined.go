package hostlists

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/config"
)

// properties is one object of the combined file. Its numbers may be quoted.
type properties struct {
	HostName      string      `json:"hostName"`
	Port          json.Number `json:"port"`
	AdminState    string      `json:"adminState"`
	Expiry        json.Number `json:"maintenanceExpireTimeInMS"`
	UpgradeDomain string      `json:"upgradeDomain"` // for a placement policy that HerdFS refuses
}

var duties = map[string]Duty{"NORMAL": Serve, "DECOMMISSIONED": Decommission, "IN_MAINTENANCE": Maintenance}

// readCombined reads a JSON array of objects, or the older form, in which they
// simply follow one another.
func readCombined(path string) ([]entry, error) {
	text, err := config.ReadText(path)
	if err != nil {
		return nil, err
	}
	f := &combinedFile{path: path, text: text, decoder: json.NewDecoder(strings.NewReader(text))}
	f.decoder.DisallowUnknownFields() // A misspelt adminState would leave its datanode serving.
	entries, err := f.entries()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.origin(), explain(err))
	}
	// As in Hadoop, a file that names only datanodes that are leaving is no include list.
	restricted := slices.ContainsFunc(entries, func(e entry) bool { return e.Duty == Serve })
	for i := range entries {
		entries[i].Admitted = restricted
	}
	return entries, nil
}

// A combinedFile is being read. Its offset is that of the value in hand.
type combinedFile struct {
	path, text string
	decoder    *json.Decoder
	offset     int
	newlines   int // before offset
}

func (f *combinedFile) entries() ([]entry, error) {
	array := strings.HasPrefix(strings.TrimSpace(f.text), "[")
	if array {
		if _, err := f.decoder.Token(); err != nil {
			return nil, err
		}
	}
	var entries []entry
	for f.more() {
		p := properties{AdminState: "NORMAL"}
		if err := f.decoder.Decode(&p); err != nil {
			return nil, err
		}
		rule, err := p.rule()
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry{rule, f.origin()})
	}
	if array {
		if _, err := f.decoder.Token(); err != nil {
			return nil, err
		}
		f.more()
	}
	if _, err := f.decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("text follows the last host")
	}
	return entries, nil
}

// more moves to the next value, and reports whether there is one.
func (f *combinedFile) more() bool {
	more := f.decoder.More()
	next := len(f.text) - len(strings.TrimLeft(f.text[f.decoder.InputOffset():], ", \t\n"))
	if next > f.offset && next < len(f.text) {
		f.newlines += strings.Count(f.text[f.offset:next], "\n")
		f.offset = next
	}
	return more
}

func (f *combinedFile) origin() string {
	return fmt.Sprintf("%s:%d", f.path, f.newlines+1)
}

// explain rewords the errors of package json that speak of Go.
func explain(err error) error {
	mismatch, mismatched := errors.AsType[*json.UnmarshalTypeError](err)
	_, malformed := errors.AsType[*json.SyntaxError](err)
	switch {
	case mismatched && mismatch.Field == "":
		return fmt.Errorf(`found a JSON %s, want an object such as {"hostName": "dn1"}`, mismatch.Value)
	case mismatched:
		return fmt.Errorf("%s cannot be a JSON %s", mismatch.Field, mismatch.Value)
	case malformed:
		return fmt.Errorf("malformed JSON: %w", err)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("malformed JSON: the file ends too soon")
	}
	return err
}

func (p properties) rule() (rule Rule, err error) {
	rule.Host = strings.TrimSpace(p.HostName)
	if err := checkHost(rule.Host); err != nil {
		return rule, fmt.Errorf("hostName %q: %w", p.HostName, err)
	}
	if rule.Port, err = parsePort(digits(cmp.Or(p.Port, "0"))); err != nil {
		return rule, fmt.Errorf("port %s: %w", p.Port, err)
	}
	var known bool
	if rule.Duty, known = duties[strings.TrimSpace(p.AdminState)]; !known {
		return rule, fmt.Errorf("adminState %q: want NORMAL, DECOMMISSIONED or IN_MAINTENANCE", p.AdminState)
	}
	if rule.Duty == Maintenance {
		rule.Until, err = parseExpiry(p.Expiry)
	}
	return rule, err
}

// parseExpiry refuses what as seconds is after 2001 and as milliseconds before 1974.
// Such maintenance would be over before it began, and nothing would say why.
func parseExpiry(n json.Number) (int64, error) {
	if n == "" {
		return math.MaxInt64, nil
	}
	ms, err := strconv.ParseInt(digits(n), 10, 64)
	if err != nil || (ms >= 1e9 && ms < 1e11) {
		return 0, fmt.Errorf("maintenanceExpireTimeInMS %s: want a whole number of milliseconds, not seconds, since 1970", n)
	}
	return ms, nil
}

// digits drops the fraction that some programs write after every whole number.
func digits(n json.Number) string {
	return strings.TrimSuffix(n.String(), ".0")
}
