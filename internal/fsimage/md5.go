package fsimage

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
)

// MD5Suffix ends the name of the file in which Apache keeps an image's sum.
const MD5Suffix = ".md5"

var md5Line = regexp.MustCompile(`^\s*([[:xdigit:]]{32}) [ *]`)

// MD5 returns the image's sum, in hexadecimal. If a file beside the image records another, that
// is an error, which also names the first section that cannot be read, if there is one.
func (img *Image) MD5(ctx context.Context) (string, error) {
	sum, err := sumOf(ctx, img.data, img.Size)
	if err != nil {
		return "", fmt.Errorf("image %s: %w", img.File, err)
	}
	sumFile := img.File + MD5Suffix
	text, err := os.ReadFile(sumFile)
	if errors.Is(err, fs.ErrNotExist) {
		return sum, nil
	} else if err != nil {
		return "", err
	}
	match := md5Line.FindSubmatch(text)
	if match == nil {
		return "", fmt.Errorf("%s is damaged: it does not begin with an MD5 sum", sumFile)
	}
	recorded := strings.ToLower(string(match[1]))
	if recorded == sum {
		return sum, nil
	}
	mismatch := fmt.Sprintf("its MD5 sum is %s, but %s records %s", sum, sumFile, recorded)
	if err := img.readAll(ctx); err != nil {
		return "", fmt.Errorf("%w; %s", err, mismatch)
	}
	return "", fmt.Errorf("image %s is damaged, though every section can be read: %s", img.File, mismatch)
}

func sumOf(ctx context.Context, data io.ReaderAt, size int64) (string, error) {
	const stride = 16 << 20
	hash, buffer := md5.New(), make([]byte, min(size+1, firstBuffer))
	for offset := int64(0); offset < size; offset += stride {
		if err := ctx.Err(); err != nil {
			return "", err
		}
		if _, err := io.CopyBuffer(hash, io.NewSectionReader(data, offset, min(stride, size-offset)), buffer); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(hash.Sum(nil)), nil
}

// readAll returns the first error of any section.
func (img *Image) readAll(ctx context.Context) error {
	for _, err := range img.Inodes() {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	for _, err := range img.Listings() {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	if _, err := img.Secrets(); err != nil {
		return err
	}
	if _, err := img.Snapshots(); err != nil {
		return err
	}
	_, err := img.Cache()
	return err
}
