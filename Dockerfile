FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN make build VERSION="$VERSION" && mkdir -p /image/data /image/tmp

FROM scratch
# Calls to providers need the public certificate authorities.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /image/ /
COPY --from=build /src/bin/caprun /usr/local/bin/caprun
USER 65532:65532
ENV CAPRUN_LISTEN=0.0.0.0:8080 CAPRUN_DATA=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/caprun"]
CMD ["serve"]
