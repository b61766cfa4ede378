# The gateway with its C library and the public certificate authorities: no shell, no package manager.
# From the top of the checkout:
#
#   docker build -f deploy/container/Dockerfile -t scim2ldap .
#
# A binary in dist/scim2ldap is used as it is with --build-arg BINARY=dist/scim2ldap. BUILD_IMAGE then
# needs no Rust: any Debian or Ubuntu image that can run the binary will do.
ARG BUILD_IMAGE=rust:1.95-bookworm

FROM ${BUILD_IMAGE} AS build
RUN [ -s /etc/ssl/certs/ca-certificates.crt ] \
 || { apt-get update && apt-get install -y --no-install-recommends ca-certificates; }
WORKDIR /source
COPY . .
# A condition and not a stage of its own, since Docker's older builder runs every stage.
ARG BINARY
RUN { [ -n "$BINARY" ] || cargo build --release --locked; } \
 && sh deploy/container/gather "${BINARY:-target/release/scim2ldap}" /image \
 && mkdir /state \
 && rm -rf target

FROM scratch
LABEL org.opencontainers.image.title="scim2ldap" \
      org.opencontainers.image.description="A SCIM 2.0 gateway to LDAP and Active Directory" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /image /
# For `state_dir`. A volume that is mounted here takes this folder's owner.
COPY --from=build --chown=65532:65532 /state /var/lib/scim2ldap
# A number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
# The health check needs an admin listener, whatever the configuration says.
ENV SCIM2LDAP_CONFIG=/etc/scim2ldap/scim2ldap.toml \
    SCIM2LDAP_SERVER__LISTEN=0.0.0.0:8443 \
    SCIM2LDAP_ADMIN__LISTEN=0.0.0.0:9090
EXPOSE 8443
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["scim2ldap", "health"]
ENTRYPOINT ["scim2ldap"]
CMD ["serve"]
