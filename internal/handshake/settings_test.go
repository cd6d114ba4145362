package handshake

import (
	"maps"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/security"
)

type keys = map[string]string

func readServer(t *testing.T, extra keys) (Settings, error) {
	t.Helper()
	all := keys{security.KeyAuthentication: "kerberos", security.KeyBlockTokens: "true"}
	maps.Copy(all, extra)
	conf, err := config.Load("", all)
	must(t, err)
	r := conf.Reader()
	s := ReadServer(r, security.Read(r))
	return s, r.Err()
}

func TestBadSettings(t *testing.T) {
	for want, bad := range map[string]keys{
		keySuites:     {keySuites: "SM4/CTR/NoPadding"},
		keyBits:       {keySuites: suiteAES, keyBits: "200"},
		keyAlgorithm:  {keyAlgorithm: "des"},
		keyProtection: {keyProtection: "privacy", security.KeyAuthentication: "simple"},
		keyEncrypt:    {keyEncrypt: "true", security.KeyAuthentication: "simple", security.KeyBlockTokens: "false"},
	} {
		_, err := readServer(t, bad)
		wantError(t, err, want)
	}
}

func TestServerNeverFallsBack(t *testing.T) {
	s, err := readServer(t, keys{security.KeyFallback: "true", keySuites: suiteAES, keyBits: "256"})
	if err != nil || s.Fallback || s.AESBits != 256 {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestDatanodeMustProveItself(t *testing.T) {
	for _, test := range []struct {
		extra           keys
		addr            string
		starts, insists bool
	}{
		{nil, "0.0.0.0:9866", false, false},
		{nil, "0.0.0.0:0", false, false},
		{nil, "0.0.0.0:1004", true, false},
		{keys{keyIgnorePorts: "true"}, "0.0.0.0:9866", true, false},
		{keys{security.KeyAuthentication: "simple"}, "0.0.0.0:9866", true, false},
		{keys{keyProtection: "integrity"}, "0.0.0.0:9866", true, true},
		{keys{keyProtection: "integrity", keyIgnorePorts: "true"}, "0.0.0.0:9866", true, true},
		{keys{keyProtection: "integrity"}, "0.0.0.0:1004", true, false},
		{keys{keyEncrypt: "true"}, "0.0.0.0:1004", true, true},
		{keys{keyEncrypt: "true"}, "0.0.0.0:9866", true, true},
	} {
		s, err := readServer(t, test.extra)
		must(t, err)
		if err := s.CheckDatanode(test.addr); (err == nil) != test.starts || s.required(test.addr) != test.insists {
			t.Errorf("%+v: got %v, and insists is %v", test, err, s.required(test.addr))
		}
	}
}

func TestBothEndsOfAMappedPortMustAgreeOnTheHandshake(t *testing.T) {
	for _, test := range []struct {
		extra             keys
		bound, advertised string
		agree             bool
	}{
		{keys{keyProtection: "integrity"}, "in:9866", "out:19866", true},
		{keys{keyProtection: "integrity"}, "in:9866", "out:1004", false},
		{keys{keyProtection: "integrity"}, "in:1004", "out:9866", false},
		{keys{keyEncrypt: "true"}, "in:9866", "out:1004", true},
	} {
		s, err := readServer(t, test.extra)
		must(t, err)
		if err := s.CheckAdvertised(test.bound, test.advertised); (err == nil) != test.agree {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}
