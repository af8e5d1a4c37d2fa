#!/usr/bin/perl
# Posts each file with LWP, and prints each reply on a line of its own.
use strict;
use warnings;
use LWP::UserAgent;

my ($url, $ca, $certificate, $key, $keeps_alive, @files) = @ARGV;
my $agent = LWP::UserAgent->new(
    cookie_jar => {}, keep_alive => $keeps_alive, timeout => 30,
    ssl_opts => {SSL_ca_file => $ca, SSL_cert_file => $certificate, SSL_key_file => $key});
for my $file (@files) {
    open(my $in, '<', $file) or die "$file: $!\n";
    my $response = $agent->post($url, 'Content-Type' => 'text/xml', Content => do { local $/; <$in> });
    die $response->as_string unless $response->code == 200;
    print $response->content, "\n";
}
