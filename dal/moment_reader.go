package dal

import (
	"context"
	"errors"
	"slices"
	"strings"
)

// firstImagePage is how many images a scan asks for at first. Most pages of rows have few.
const firstImagePage = 16

var errMomentEnded = errors.New("the store no longer keeps the moment that was being read: " +
	"it has run short of room, or has not heard from the reader for too long")

// A keptMoment reads rows, and after them their images. A change that the first read has seen was
// committed with an image, for which the second waits by its shared lock. No writer wants such a
// lock, so neither read is part of any deadlock.
type keptMoment struct {
	store   Store
	shutter momentRow
	// close ends the moment.
	close func() error
}

func (m *keptMoment) Close() error { return m.close() }

func (m *keptMoment) Read(ctx context.Context, steps ...Step) (_ []Result, err error) {
	results := make([]Result, len(steps))
	for i, step := range steps {
		if len(step.Keys) > 0 {
			results[i].Rows, err = m.get(ctx, step.Keys)
		} else {
			results[i].Entries, err = m.scan(ctx, step.Range)
		}
		if err != nil {
			return nil, err
		}
	}
	return results, nil
}

// read runs steps, and then makes sure that images were still being kept.
func (m *keptMoment) read(ctx context.Context, steps ...Step) ([]Result, error) {
	steps = append(steps, Step{Lock: Shared, Keys: []Key{shutterKey}})
	for wait := (backoff{}); ; {
		results, err := m.store.Read(ctx, steps...)
		switch {
		case err == nil && results[len(steps)-1].Rows[0] != m.shutter.encode():
			return nil, errMomentEnded
		case !errors.Is(err, ErrConflict) && !errors.Is(err, ErrUnavailable), !wait.pause(ctx):
			return results, err
		}
	}
}

func (m *keptMoment) get(ctx context.Context, keys []Key) ([]Row, error) {
	results, err := m.read(ctx, Step{Keys: keys}, Step{Lock: Shared, Keys: m.shutter.imageKeys(keys)})
	if err != nil {
		return nil, err
	}
	rows := results[0].Rows
	for i, image := range results[1].Rows {
		if image == Missing {
			continue
		}
		if rows[i], err = imagedRow(image); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (m *keptMoment) scan(ctx context.Context, r Range) (found []Entry, _ error) {
	for {
		results, err := m.read(ctx, Step{Range: r})
		if err != nil {
			return nil, err
		}
		var through Key
		current := results[0].Entries
		if len(current) == r.Limit {
			through = current[len(current)-1].Key
		}
		images, through, err := m.images(ctx, r, through)
		if err != nil {
			return nil, err
		}
		current = slices.DeleteFunc(current, func(e Entry) bool { return through != "" && e.Key > through })
		if found = appendAsImaged(found, current, images); through == "" || len(found) >= r.Limit {
			return found[:min(len(found), r.Limit)], nil
		}
		r.After = through
	}
}

// images returns those of r up to a key or, if that is empty, to its end. If they are more than
// r's limit it may stop short. It returns how far it has come, in the same way.
func (m *keptMoment) images(ctx context.Context, r Range, through Key) (images []Entry, reached Key, _ error) {
	start := m.shutter.imagesBelow(r.Prefix)
	page := Range{Prefix: imageTable.layout.Prefix(), After: start, Limit: firstImagePage}
	if r.After != "" {
		page.After = m.shutter.imageKey(r.After)
	}
	for {
		results, err := m.read(ctx, Step{Lock: Shared, Range: page})
		if err != nil {
			return nil, "", err
		}
		for _, e := range results[0].Entries {
			if !strings.HasPrefix(string(e.Key), string(start)) || (through != "" && imagedKey(e.Key) > through) {
				return images, through, nil
			}
			row, err := imagedRow(e.Row)
			if err != nil {
				return nil, "", err
			}
			images, page.After = append(images, Entry{imagedKey(e.Key), row}), e.Key
		}
		switch {
		case len(results[0].Entries) < page.Limit:
			return images, through, nil
		case len(images) >= r.Limit:
			return images, images[len(images)-1].Key, nil
		}
		page.Limit = min(4*page.Limit, iterationPage)
	}
}

// appendAsImaged appends the rows that there were, given those that there are. Both lists ascend.
func appendAsImaged(found, current, images []Entry) []Entry {
	for _, image := range images {
		at, exists := slices.BinarySearchFunc(current, image.Key, func(e Entry, key Key) int { return strings.Compare(string(e.Key), string(key)) })
		if found, current = append(found, current[:at]...), current[at:]; exists {
			current = current[1:]
		}
		if image.Row != Missing {
			found = append(found, image)
		}
	}
	return append(found, current...)
}
