package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"herdfs/internal/kerberos"
	"herdfs/internal/security"
	"herdfs/internal/web"
)

// renewalNotice is how long before a certificate ends the doctor warns of it.
const renewalNotice = 30 * 24 * time.Hour

// HTTP checks the HTTP ports of a server that logs in as own on a host, and their keys.
// running is as for [Exam.Port].
func (e *Exam) HTTP(ctx context.Context, s web.Settings, secure security.Settings, own security.Service, host string, running bool) {
	for _, warning := range s.Warnings() {
		e.Warn(HTTP, warning.Error(), "")
	}
	for _, a := range []web.Address{s.Plain, s.Secure} {
		if a.Bind != "" && !a.Optional {
			e.Port(ctx, a.Key, a.Bind, running)
		}
	}
	if s.Secure.Bind != "" {
		e.certificate(ctx, s, cmp.Or(s.Host(), host))
	}
	if secure.Kerberos && s.Closed == nil {
		e.spnego(ctx, s, secure, own, host)
	}
}

func (e *Exam) certificate(ctx context.Context, s web.Settings, host string) {
	const fix = "correct the keystore, or its location and passwords in ssl-server.xml"
	config, err := s.TLS.Load()
	if errors.Is(err, web.ErrNoKeystore) {
		e.Warn(Certificate, err.Error(), fix)
		return
	}
	if e.Fail(Certificate, err, fix) {
		return
	}
	leaf, now := config.Certificates[0].Leaf, e.Host.Now()
	const renew = "put a new one in the keystore; the server takes it up without a restart"
	validity := fmt.Sprintf("the certificate of %v is valid from %s to %s", leaf.Subject, leaf.NotBefore.Format(time.RFC3339), leaf.NotAfter.Format(time.RFC3339))
	switch {
	case now.Before(leaf.NotBefore) || now.After(leaf.NotAfter):
		e.Fail(Certificate, errors.New(validity+", and so not now"), renew)
	case leaf.NotAfter.Sub(now) < renewalNotice:
		e.Warn(Certificate, validity+", which is soon", renew)
	default:
		e.Pass(Certificate, "%s", validity)
	}
	if err := web.VerifyHostname(leaf, security.HostName(ctx, e.Resolver, host)); err != nil {
		e.Warn(Certificate, err.Error(), "have it issued for every name by which clients call this server")
	}
}

// spnego says nothing of what [Exam.Server] has found wrong.
func (e *Exam) spnego(ctx context.Context, s web.Settings, secure security.Settings, own security.Service, host string) {
	conf, _, err := secure.LoadKerberos()
	if err != nil {
		return
	}
	daemon, err := own.Own(ctx, conf, host, e.Resolver)
	if err != nil {
		return
	}
	principals, err := s.Service.WebPrincipals(ctx, conf, cmp.Or(s.Host(), daemon.Instance), e.Resolver)
	if errors.Is(err, security.ErrNoWebPrincipal) {
		e.Warn(Principal, security.ErrNoWebPrincipal.Error(), "set it to HTTP/_HOST@REALM, or nobody can use a ticket over HTTP")
		return
	}
	if e.Fail(Principal, err, "write it as HTTP/_HOST@REALM, and give the keytab its keys") {
		return
	}
	for _, p := range principals {
		if p.Primary != "HTTP" {
			e.Warn(Principal, fmt.Sprintf("%s is %v, but clients ask for HTTP/HOST", s.Service.PrincipalKey, p), "write it as HTTP/"+kerberos.HostPattern+"@REALM")
		}
		if login := e.keytab(ctx, conf, p, s.Service); login != nil {
			e.ownTicket(ctx, conf, login, s.Service.Keytab)
		}
	}
}
