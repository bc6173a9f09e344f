# From the repository's root: docker build -f deploy/Dockerfile -t aftercommit:0.1.0 .
FROM node:22-alpine AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.build.json LICENSE ./
COPY scripts/build.js scripts/
COPY indexer indexer
# TypeScript is an optional peer of a dependency, and would stay as that.
RUN npm run build && npm prune --omit=dev --legacy-peer-deps --ignore-scripts --no-audit --no-fund

FROM node:22-alpine
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# Probes and scrapes come from outside the container, by IPv4 or IPv6. Beyond loopback, the other routes need AFTERCOMMIT_TOKEN.
ENV NODE_ENV=production AFTERCOMMIT_HOST=:: AFTERCOMMIT_PORT=9464 AFTERCOMMIT_MAPPINGS=/etc/aftercommit/mappings
# The image's "node" user, by number so that Kubernetes can check runAsNonRoot.
USER 1000:1000
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s CMD wget -q -O /dev/null "http://127.0.0.1:$AFTERCOMMIT_PORT/healthz"
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["run"]
