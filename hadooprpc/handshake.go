package hadooprpc

import (
	"encoding/binary"
	"fmt"
	"math"

	"herdfs/hadooprpc/internal/ipcpb"
)

// httpRefusal answers someone who mistook the RPC port for the web port.
const httpRefusal = "HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n" +
	"This is a Hadoop IPC port, which does not speak HTTP.\r\n"

// open takes a connection from its first byte to where its context is due.
func (c *serverConn) open() error {
	auth, err := c.readPreamble()
	switch {
	case err != nil || c.refused:
		return err
	case auth == authSASL:
		return c.logIn()
	case auth != authNone:
		c.fail(&noCall, failf(fatalBadHeader, serverException, "unknown authentication protocol %d", auth))
	case !c.server.offers(AuthSimple):
		c.fail(&noCall, c.server.notEnabled(AuthSimple.String()))
	}
	return nil
}

// readPreamble reads the bytes that open a connection. A good preamble gets no
// answer; a bad one is refused in whichever form its sender may understand.
func (c *serverConn) readPreamble() (auth byte, _ error) {
	start, err := c.in.take(len(magic))
	if err != nil {
		return 0, err
	}
	switch string(start) {
	case magic:
	case "GET ", "HEAD", "POST", "PUT ":
		c.refuse("an HTTP request on the RPC port", []byte(httpRefusal))
		return 0, nil
	default:
		c.fail(&noCall, failf(fatalVersion, versionMismatchException, "not Hadoop IPC: the connection starts with %q, not %q", start, magic))
		return 0, nil
	}

	// The version comes alone, as older preambles are shorter.
	version, err := c.in.take(1)
	if err != nil {
		return 0, err
	}
	if version[0] != ipcVersion {
		c.refuseVersion(version[0])
		return 0, nil
	}
	rest, err := c.in.take(2)
	if err != nil {
		return 0, err
	}
	return rest[1], nil
}

func (c *serverConn) refuseVersion(version byte) {
	message := fmt.Sprintf("Server IPC version %d cannot communicate with client version %d", ipcVersion, version)
	if version > ipcVersion {
		c.fail(&noCall, &failure{code: fatalVersion, class: versionMismatchException, message: message})
		return
	}
	// Before protobuf, a reply was a call id, a status and two counted strings.
	// Both "no call" and "fatal" were -1.
	reply := binary.BigEndian.AppendUint64(nil, math.MaxUint64)
	for _, text := range []string{versionMismatchException, message} {
		reply = append(binary.BigEndian.AppendUint32(reply, uint32(len(text))), text...)
	}
	c.refuse(message, reply)
}

// refusePlain answers colinmarc/hdfs, whose context has come unwrapped. It shows its user only a
// reply that is addressed to a call, so this waits for the first.
func (c *serverConn) refusePlain(cause error) {
	to := noCall
	if frame, held, err := c.in.next(); err == nil {
		defer c.in.budget.give(held)
		if h, _, f := readCallHeader(frame); f == nil {
			to = h
		}
	}
	c.fail(&to, failf(fatalUnauthorised, saslException,
		"%v; colinmarc/hdfs wraps no request, and is served only if herdfs.rpc.accept.unwrapped.requests is true", cause))
}

// control acts on a frame that is not a call. A ping or a good context must not
// be answered: a reply to an id that is not pending breaks Java's reader.
func (c *serverConn) control(h *callHeader, body []byte) *failure {
	switch h.id {
	case callIDPing:
		return nil
	case callIDSASL:
		return failf(fatalBadHeader, serverException, "a SASL message came outside a SASL exchange")
	case callIDContext:
		return c.readContext(body)
	default:
		return failf(fatalBadHeader, serverException, "unknown control call %d", h.id)
	}
}

func (c *serverConn) readContext(body []byte) *failure {
	if c.caller.User != "" {
		return failf(fatalBadHeader, serverException, "a second connection context came")
	}
	if len(body) > maxLoginFrame {
		return failf(fatalBadRequest, serverException, "the connection context has %d bytes, and the limit is %d", len(body), maxLoginFrame)
	}
	var context ipcpb.IpcConnectionContext
	err := parseBody(body, &context)
	if err == nil {
		c.caller.Attributes, err = attached(&context)
	}
	if err != nil {
		return failf(fatalBadRequest, serverException, "malformed connection context: %v", err)
	}
	user, realUser, f := c.proof.users(context.GetUserInfo(), c.server.security)
	if f != nil {
		return f
	}
	c.caller.User, c.caller.RealUser = user, realUser
	c.caller.Auth, c.caller.Principal, c.caller.TokenID = c.proof.auth, c.proof.principal, c.proof.tokenID
	return nil
}
