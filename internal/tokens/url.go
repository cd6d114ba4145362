package tokens

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"herdfs/internal/hdfspb"
)

// URLString returns a token as WebHDFS passes it: its Writable form in URL-safe base 64.
func URLString(token *hdfspb.Token) string {
	return base64.RawURLEncoding.EncodeToString(appendToken(nil, token))
}

// ParseURLString is the reverse of [URLString]. Like Hadoop it takes either alphabet, and padding.
// Its errors quote nothing of the token.
func ParseURLString(text string) (*hdfspb.Token, error) {
	raw, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", " ", "-", "/", "_", "=", "").Replace(text))
	if err != nil {
		return nil, errors.New("the token is not in base 64")
	}
	d := &decoder{rest: raw}
	token := d.token()
	if d.err != nil {
		return nil, fmt.Errorf("the token cannot be read: %w", d.err)
	}
	return token, nil
}
