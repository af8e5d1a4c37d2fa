#!/usr/bin/perl
# A registrar's session through Net::EPP::Simple, as Debian ships it.
use strict;
use warnings;
use Net::EPP::Simple;

my ($port, $ca, $certificate, $key, $password) = @ARGV;
$ENV{HOME} = '/nonexistent';    # or older versions read the user's own settings
sub failed { die "$_[0]: $Net::EPP::Simple::Code $Net::EPP::Simple::Error\n" }

my $epp = Net::EPP::Simple->new(
    host => '127.0.0.1', port => $port, user => 'ClientX', pass => $password, timeout => 30,
    verify => 1, ca_file => $ca, cert => $certificate, key => $key) or failed('login');
print 'available ', $epp->check_domain('perl.test'), "\n";
$epp->create_contact({
    id => 'perl-holder', voice => '+31.301234567', fax => '', email => 'holder@perl.test', authInfo => 'contact-secret',
    postalInfo => {int => {name => 'Perl Holder', org => 'Test', addr => {
        street => ['1 Main Street'], city => 'Utrecht', sp => 'UT', pc => '3511', cc => 'NL'}}},
}) or failed('create contact');
$epp->create_domain({
    name => 'perl.test', period => 2, registrant => 'perl-holder', contacts => {tech => 'perl-holder'}, authInfo => 'domain-secret',
}) or failed('create domain');
my $contact = $epp->contact_info('perl-holder') or failed('contact info');
my $domain = $epp->domain_info('perl.test') or failed('domain info');
print "$contact->{postalInfo}{int}{name} $contact->{email}\n$domain->{name} $domain->{registrant} $domain->{authInfo}\n";
print 'available ', $epp->check_domain('perl.test'), "\n";
$epp->logout or failed('logout');
